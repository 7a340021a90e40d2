"""Draws one moment of a run into one set of axes: a field, and the agents over it."""

from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from schrod_swarm.arrays import Array, Box, hull, padded, widths
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.numerics.grid import Grid
from schrod_swarm.problem.problem import Problem
from schrod_swarm.report.run import Run
from schrod_swarm.report.scene import map_view
from schrod_swarm.simulation.world import World

_MOST_DOTS, _MOST_TRAILS, _TRAIL_POINTS = 4000, 200, 110
_AGENT = "#ff7a1a"
_TEAMS = np.array([_AGENT, "#ff5fa8", "#ffffff", "#e02020", "#8ad8ff", "#c9a0ff", "#a8703c"])
"""These stand out against viridis, and come round again for more teams."""
_SHAPE = "Greys"
"""The colours of a target, whose scale means nothing and so gets no bar."""


def team_colours(teams: Array) -> Array:
    return _TEAMS.take(teams, mode="wrap")


def broken_at_seams(problem: Problem, shown: list[int], paths: Array) -> Array:
    """Paths of shape (times, n, shown), with a gap wherever one wraps around."""
    paths = paths.copy()
    for column, axis in enumerate(shown):
        if axis in problem.dynamics.periods:
            leaps = np.abs(np.diff(paths[..., column], axis=0)) > widths(problem.domain)[axis] / 2
            paths[:-1][leaps] = np.nan
    return paths


class Panels:
    def __init__(self, run: Run) -> None:
        self._run, self._problem = run, run.problem
        self._floor = run.problem.objective.floor_plan
        self._paths = run.positions[:, :_MOST_DOTS]
        teams = run.problem.objective.team_of(run.ids[:_MOST_DOTS])
        self._colours = team_colours(teams)
        self.compares = run.problem.objective.compared_with_no_control
        """Whether there is a swarm left alone to show."""
        self._free = self._uncontrolled() if self.compares else self._paths
        dynamics = run.problem.dynamics
        order = dynamics.position_axes + dynamics.velocity_axes
        self._shown = order[:2] if dynamics.dimension > 2 else sorted(order)
        """The states that run across and up."""
        box = self._box()[self._shown]
        cells = 400 if self._floor else 160 if run.problem.dimension < 3 else 90
        self._grid = Grid.covering(box, widths(box).max() / cells)
        self._field, self._walls = lru_cache(maxsize=1)(self._cost_at), None
        if self._floor is not None:
            self._walls = np.where(self._floor.in_wall(self._grid.points), 0.0, np.nan)
        self._view = padded(box, 0.01 * widths(box))
        self.aspect = (
            0.8 if len(box) == 1 else float(np.clip(np.divide(*widths(box)[::-1]), 0.25, 1.8))
        )

    def controlled(self, axes: Any, index: int, field_index: int | None = None) -> None:
        """With `field_index`, the cost to go is that of another moment."""
        t, scene, problem = self._run.times[index], self._run.scene, self._problem
        if (shape := problem.objective.target_density) is not None:
            field = shape(self._points(index))
            self._paint(
                axes, field, f"t = {t:.3g} s, on the target", _SHAPE, Normalize(0, 5 * field.max())
            )
            self._agents(axes, self._paths[: index + 1], field, "grey")
            return
        moment = index if field_index is None else field_index
        field, name = self._field(moment if scene.changes else 0)
        if self._walls is not None:
            self._paint(axes, self._walls, "", "gray", Normalize(0, 1))
        colours = team_colours(problem.objective.goal_teams)
        for (x, y, radius), colour in zip(problem.objective.goal_discs, colours, strict=True):
            axes.add_patch(Circle((x, y), radius, fill=False, color=colour))
        norm = PowerNorm(1 if self._floor else 0.5)
        self._paint(axes, field, f"t = {t:.3g} s, on the {name}", "viridis", norm)
        self._agents(axes, self._paths[: index + 1], field, "white")
        self._bodies(axes, self._paths[index])

    def _cost_at(self, index: int) -> tuple[Array, str]:
        """The field under the controlled agents, and its name."""
        t, scene, points = self._run.times[index], self._run.scene, self._points(index)
        field, floor = scene.value(t, points), self._problem.objective.floor_plan
        if floor is not None and (scene.policy is None or not np.isfinite(field).any()):
            room = floor.map.look_up(floor.wall_distance, points, 0)
            return np.where(room > 0, room, np.nan), "distance to a wall"
        if scene.policy is None or np.ptp(field[np.isfinite(field)]) < 1e-9:  # as at the horizon
            return self._problem.transform.cost.scalar(points, t), "running cost"
        return np.where(scene.policy.covers(points), field, np.nan), "cost to go"

    def left_alone(self, axes: Any, index: int) -> None:
        field = self._problem.transform.potential.scalar(self._points(index))
        title = "no control" + (", on the potential" if np.ptp(field) else "")
        self._paint(axes, field if np.ptp(field) else field * np.nan, title, "bone", PowerNorm(0.5))
        self._agents(axes, self._free[: index + 1], field, _AGENT)

    def forecast(self, axes: Any, index: int) -> None:
        t = self._run.times[index]
        scene = self._run.scene
        density = (
            scene.density(t, self._points(index))
            if self._problem.dynamics.is_langevin
            else scene.marginal(t, self._shown, self._grid.points)
        )
        if density is None:
            reason = "it would take too long" if self._run.policy else "local control has no table"
            axes.text(0.5, 0.5, f"no forecast:\n{reason}", ha="center", color="grey")
            return
        self._paint(
            axes, density, f"t = {t:.3g} s, on the forecast density", "Blues", PowerNorm(0.5)
        )
        self._agents(axes, self._paths[index : index + 1], 0 * density, "")

    def label(self, axes: Any) -> None:
        """Name the axes and scale the colours of a panel that has been drawn. Hide any other."""
        if not axes.get_title():
            axes.set_axis_off()
            return
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=5)  # ticks take a third of the time to draw
        for axis, shown in zip((axes.xaxis, axes.yaxis), self._shown, strict=False):
            axis.set_label_text(self._problem.state[shown], fontsize=9)
        if (
            axes.images
            and axes.images[-1].get_array().count()
            and axes.images[-1].cmap.name != _SHAPE
        ):
            bar = axes.inset_axes([1.02, 0, 0.04, 1])
            axes.figure.colorbar(axes.images[-1], cax=bar, ticks=MaxNLocator(4))
            bar.tick_params(labelsize=7)

    def _box(self) -> Box:
        """The map's walls, or the domain and as much more as the swarm's bulk goes to."""
        if self._floor is not None:
            return map_view(self._problem, self._paths[0, :, :2])
        domain = self._problem.domain
        bulk = np.quantile(self._paths[-1], [0.05, 0.95], axis=0).T
        bulk = padded(bulk, 0.03 * widths(domain))
        return hull(domain.T, np.clip(bulk.T, *padded(domain, 2 * widths(domain)).T))

    def _uncontrolled(self) -> Array:
        """The same starts, with the same noise and no control."""
        problem, starts = self._problem, self._paths[0]
        fleet = Fleet(noise=self._run.fleet.noise_in(problem))
        world, paths = World(problem, fleet, len(starts), problem.swarm.seed, starts), [starts]
        for dt in np.diff(self._run.times):
            for _ in range(parts := max(1, round(dt / problem.period))):
                world.step(np.zeros((len(starts), starts.shape[1] + 1)), dt / parts)
            paths.append(world.positions)
        return np.array(paths)

    def _points(self, index: int) -> Array:
        """The picture's plane. Any further states are at the swarm's median."""
        points = self._grid.points
        if self._problem.dimension < 3:
            return points
        median = np.clip(np.median(self._paths[index], axis=0), *self._problem.domain.T)
        states = np.tile(median, (len(points), 1))
        states[:, self._shown] = points
        return states

    def _paint(self, axes: Any, field: Array, title: str, colours: str, norm: Normalize) -> None:
        in_space = self._problem.dimension == 3 and self._problem.dynamics.is_langevin
        axes.set_title(title + (" (from above)" if in_space else ""), fontsize=10, y=1)
        if self._problem.dimension == 1:
            axes.relim()
            axes.plot(self._grid.axes[0], field, color="#2a6f97")
        else:
            known = np.ma.masked_invalid(field.reshape(self._grid.shape).T)
            extent = padded(self._grid.box, self._grid.spacing / 2).ravel()
            axes.set_facecolor("#dddddd")
            axes.imshow(
                known, colours, norm, origin="lower", extent=extent, interpolation="nearest"
            )
            axes.set_ylim(*self._view[1])
        axes.set_xlim(*self._view[0])

    def _agents(self, axes: Any, paths: Array, field: Array, trail: str) -> None:
        """Where `paths` end, with their trails. In 1-D the agents stand on the field's curve."""
        paths = paths[..., self._shown]
        here, few = paths[-1], paths.shape[1] <= _MOST_TRAILS
        if self._problem.dimension == 1:
            heights = np.interp(here[:, 0], self._grid.axes[0], np.nan_to_num(field))
            here = np.column_stack([here[:, 0], heights])
        elif few and len(paths) > 1:
            stride = 1 if self._floor else -(-len(self._paths) // _TRAIL_POINTS)  # cut no wall
            ended = np.concatenate([paths[::stride], [here, here * np.nan]])  # NaN lifts the pen
            apart = broken_at_seams(self._problem, self._shown, ended).swapaxes(0, 1)
            axes.plot(apart[..., 0].ravel(), apart[..., 1].ravel(), color=trail, lw=0.6, alpha=0.5)
        colour = self._colours if few else _AGENT
        style = {"c": colour, "edgecolors": "black", "linewidths": 0.5 * few, "zorder": 3}
        axes.scatter(here[:, 0], here[:, 1], s=20 if few else 4, **style)

    def _bodies(self, axes: Any, here: Array) -> None:
        fleet = self._run.fleet
        if self._problem.dimension > 1 and fleet.radius and len(here) <= _MOST_TRAILS:
            radii = fleet.radii(fleet.roster(len(here)))
            for place, radius, colour in zip(here, radii, self._colours, strict=True):
                axes.add_patch(Circle(place[:2], radius, color=colour, alpha=0.6, lw=0))
