"""The figure and the animation of a run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from schrod_swarm.arrays import Array, padded, widths
from schrod_swarm.policy.grid import Grid
from schrod_swarm.report.summary import Run
from schrod_swarm.swarm.pilot import period_of
from schrod_swarm.swarm.world import World

_MOST_DOTS, _MOST_TRAILS, _FRAMES = 4000, 200, 41
_NO_DITHER: Any = 0  # Pillow 9.0 lacks the names of these two
_OCTREE = 2
_AGENT = "#ff7a1a"


def draw(run: Run, folder: Path) -> None:
    """Writes swarm.png and swarm.gif."""
    painter = _Painter(run)
    painter.overview().savefig(folder / "swarm.png")
    frames = list(painter.frames())
    palette = frames[len(frames) // 2].quantize(255, _OCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=_NO_DITHER) for frame in frames)
    first.save(
        folder / "swarm.gif",
        save_all=True,
        append_images=rest,
        duration=[100] * len(rest) + [1500],
        loop=0,
    )


class _Painter:
    def __init__(self, run: Run) -> None:
        self._run, self._problem = run, run.problem
        self._paths = run.positions[:, :_MOST_DOTS]
        self._free = (
            None if run.problem.course or run.problem.target_density else self._uncontrolled()
        )
        box = run.problem.domain
        if (course := run.problem.course) is not None:
            walls = course.wall_surface
            box = np.column_stack([walls.min(axis=0), walls.max(axis=0)])
        self._grid = Grid.covering(box[:2], widths(box[:2]).max() / (400 if course else 160))
        self._view = padded(box[:2], 0.01 * widths(box[:2]))
        self._aspect = (
            0.75 if len(box) == 1 else float(np.clip(widths(box)[1] / widths(box)[0], 0.25, 1.8))
        )

    def moments(self, shares: Array) -> list[int]:
        times = self._run.times
        return list(
            dict.fromkeys(int(np.abs(times - share * times[-1]).argmin()) for share in shares)
        )

    def overview(self) -> Figure:
        """Four moments, beside the swarm left alone and the forecast where those exist."""
        last = len(self._run.times) - 1
        columns = 2 if self._free is None else 3
        figure = self._figure(2, columns, 3.6 if columns == 3 else 5)
        axes = figure.subplots(2, columns)
        for panel, index in zip(
            axes[:, :2].ravel(), self.moments(np.arange(1, 5) / 4), strict=False
        ):
            self._controlled(panel, index)
        if self._free is not None:
            self._left_alone(axes[0, 2], last)
            self._forecast(axes[1, 2], last)
        return figure

    def frames(self) -> Iterator[Image.Image]:
        """One figure with no ticks serves them all: laying out axes is most of the work."""
        columns = 1 if self._free is None else 2
        figure = self._figure(1, columns, 6.4 / columns**0.8)
        canvas: Any = FigureCanvasAgg(figure)
        axes = figure.subplots(1, columns, squeeze=False, subplot_kw={"xticks": [], "yticks": []})[
            0
        ]
        for index in self.moments(np.linspace(0, 1, _FRAMES)):
            for panel in axes:
                for artist in (*panel.images, *panel.lines, *panel.collections, *panel.patches):
                    artist.remove()
            self._controlled(axes[0], index)
            if self._free is not None:
                self._left_alone(axes[1], index)
            canvas.draw()
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    def _figure(self, rows: int, columns: int, width: float) -> Figure:
        height = rows * ((width - 0.5) * self._aspect + 0.7)
        figure = Figure(figsize=(columns * width, height), dpi=100)
        margin = 0.4 / (columns * width)
        figure.subplots_adjust(
            1.3 * margin,
            0.35 / height,
            1 - margin / 3,
            1 - 0.35 / height,
            0.5 / width,
            0.7 * rows / height * 1.2,
        )
        return figure

    def _uncontrolled(self) -> Array:
        """The same starts with no control."""
        starts = self._paths[0]
        world = World(self._problem, type(self._run.fleet)(), len(starts), self._problem.swarm.seed)
        world.positions, paths = starts.copy(), [starts]
        for dt in np.diff(self._run.times):
            for _ in range(parts := max(1, round(dt / period_of(self._problem)))):
                world.step(np.zeros((len(starts), starts.shape[1] + 1)), dt / parts)
            paths.append(world.positions)
        return np.array(paths)

    def _points(self, index: int) -> Array:
        """The picture's plane. In 3-D it lies at the swarm's median height."""
        points = self._grid.points
        if self._problem.dimension < 3:
            return points
        height = np.clip(np.median(self._paths[index, :, 2]), *self._problem.domain[2])
        return np.column_stack([points, np.full(len(points), height)])

    def _controlled(self, axes: Any, index: int) -> None:
        t, scene, problem = self._run.times[index], self._run.scene, self._problem
        if problem.target_density is not None:
            name, field = "target", problem.target_density(self._points(index))
        else:
            name = "value" if scene.policy else "cost"
            # With no terminal cost the value ends flat, so the last picture shows it a step early.
            field = scene.value(min(t, problem.horizon - period_of(problem)), self._points(index))
        self._paint(
            axes,
            field,
            "Greys" if name == "target" else "viridis",
            f"t = {t:.3g} s, over the {name}",
        )
        if (course := problem.course) is not None:
            for goal in course.goals:
                axes.add_patch(Circle(goal, course.goal_radius, fill=False, color="white"))
        self._agents(axes, self._paths, index, field)

    def _left_alone(self, axes: Any, index: int) -> None:
        assert self._free is not None
        field = self._problem.landscape.potential.scalar(self._points(index))
        self._paint(axes, field, "bone", "no control, over the potential")
        self._agents(axes, self._free, index, field)

    def _forecast(self, axes: Any, index: int) -> None:
        t = self._run.times[index]
        density = self._run.scene.density(t, self._points(index))
        if density is None:
            axes.set_axis_off()
            return
        self._paint(axes, density, "Blues", f"t = {t:.3g} s, over the forecast density")
        self._agents(axes, self._paths[index : index + 1], 0, 0 * density)

    def _paint(self, axes: Any, field: Array, colours: str, title: str) -> None:
        axes.set_title(title + " (from above)" * (self._problem.dimension == 3), fontsize=10, y=1)
        axes.tick_params(labelsize=8)
        axes.set_xlim(*self._view[0])
        if self._problem.dimension == 1:
            axes.plot(self._grid.axes[0], field, color="#2a6f97")
            return
        known = np.ma.masked_invalid(field.reshape(self._grid.shape).T)
        extent = padded(self._grid.box, self._grid.spacing / 2).ravel()
        norm = PowerNorm(1 if self._problem.course else 0.5)
        if colours == "Greys":
            norm = PowerNorm(1, 0, 5 * known.max())
        if (course := self._problem.course) is not None:
            axes.set_facecolor("#dddddd")
            walls = course.in_wall(self._grid.points).reshape(self._grid.shape).T
            axes.imshow(
                np.ma.masked_equal(walls * 1.0, 0),
                "gray",
                vmin=1,
                vmax=9,
                origin="lower",
                extent=extent,
                zorder=1,
            )
        axes.imshow(known, colours, norm, origin="lower", extent=extent, interpolation="nearest")
        axes.set_xlim(*self._view[0])
        axes.set_ylim(*self._view[1])

    def _agents(self, axes: Any, paths: Array, index: int, field: Array) -> None:
        here, few = paths[index], paths.shape[1] <= _MOST_TRAILS
        style = {
            "c": _AGENT,
            "s": 20 if few else 4,
            "edgecolors": "black",
            "linewidths": 0.5 * few,
            "zorder": 3,
        }
        if self._problem.dimension == 1:
            axes.scatter(here[:, 0], np.interp(here[:, 0], self._grid.axes[0], field), **style)
            return
        if few and index:
            trails = np.concatenate(
                [paths[: index + 1], np.full((1, *here.shape), np.nan)]
            ).swapaxes(0, 1)
            colour = "grey" if self._problem.target_density else "white"
            axes.plot(
                trails[..., 0].ravel(), trails[..., 1].ravel(), color=colour, lw=0.6, alpha=0.5
            )
        axes.scatter(here[:, 0], here[:, 1], **style)
