"""The simulated world: dx = (b + u) dt + σ dw for all agents at once, with their costs."""

import itertools
import math
from collections import deque

import numpy as np

from schrod_swarm.arrays import Array, widths
from schrod_swarm.control.drives import rotated
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.numerics.hjb.paths import drifted, just_within
from schrod_swarm.numerics.switches import switching_times
from schrod_swarm.problem.names import identities
from schrod_swarm.problem.problem import Problem
from schrod_swarm.simulation.starts import start_poses

_LONGEST_SUBSTEP, _STIFF_SUBSTEP = 0.05, 0.4
"""In seconds, and in units of the drift's time scale."""
_MOST_SUBSTEPS = 200
_AHEAD = 4
"""Substeps whose costs may be owed, or whose noise may be drawn early."""
_ESCAPED = 1e6
"""In domain widths: an agent that runs off to infinity is held there."""


class World:
    """Stochastic Heun steps (Kloeden and Platen, 1992), short against the drift's stiffness.

    A drift that is no gradient gets Runge–Kutta steps, and no step crosses a switch in time.
    A seed fixes everything. Agents start at `positions` if those are given.
    """

    def __init__(
        self, problem: Problem, fleet: Fleet, count: int, seed: int, positions: Array | None = None
    ) -> None:
        fleet.check(problem)
        self.problem, self._fleet = problem, fleet
        self._rng = np.random.default_rng(seed)
        self.positions, self.headings = start_poses(problem, fleet, count, self._rng)
        self.positions = (
            problem.dynamics.states(self.positions) if fleet.start_poses else self.positions
        )
        if positions is not None:
            self.positions = positions.copy()
        self.ids = identities(names := fleet.roster(count))
        self.wall_contacts = 0
        self.t = 0.0
        """The mission's time, which a cost or a drift may follow."""
        self._running_costs = np.zeros(count)
        self._moves: list[tuple[Array, Array, Array, float, float]] = []
        self._noise_samples: list[Array] = []
        self._substeps = 0
        self._latencies = fleet.each(names, lambda own: own.declared_latency)
        self._delays = np.unique(self._latencies).tolist()
        self._sent = deque([(-math.inf, np.zeros((count, problem.dimension + 1)))])
        """The commands that act or are on their way, each with the time at which it was sent."""
        self._clock = 0.0
        self.set_problem(problem)

    def set_problem(self, problem: Problem) -> None:
        """From now on agents move and pay as this problem says. What they have paid is kept."""
        self._accumulate_costs()
        self.problem, self._noise = problem, self._fleet.noise_in(problem)
        self._drift: Array | None = None
        stiffness = max(problem.dynamics.stiffness(problem.domain, problem.horizon), 1e-9)
        formulas, timed = (problem.transform.q, *problem.dynamics.flow), problem.transform.is_timed
        self._switches = switching_times(problem.horizon, *formulas).tolist() if timed else []
        self._substep = min(_LONGEST_SUBSTEP, _STIFF_SUBSTEP / stiffness)
        self._far = np.abs(problem.domain).max() + _ESCAPED * widths(problem.domain).max()

    @property
    def costs(self) -> Array:
        """Each agent's cost if the mission ended now."""
        self._accumulate_costs()
        return self._running_costs + self.problem.objective.terminal_cost(self.positions)

    def step(self, commands: Array, duration: float, t: float | None = None) -> None:
        """Send body-frame commands, and let so many seconds pass. They act after the latency.

        `t` is the mission's time before the step, if that is not where the last one ended.
        """
        self.t = self.t if t is None else t
        if not any(self._delays):
            self._hold(commands, duration)
            return
        self._sent.append((self._clock, commands.copy()))
        arrivals = {
            round(at + lag - self._clock, 9) for at, _ in self._sent for lag in self._delays
        }
        cuts = sorted(arrival for arrival in arrivals if 1e-9 < arrival < duration - 1e-9)
        for begin, end in itertools.pairwise([0, *cuts, duration]):
            acting = np.empty_like(commands)
            for at, sent in self._sent:
                arrived = at + self._latencies < self._clock + begin + 2e-9
                acting[arrived] = sent[arrived]
            self._hold(acting, end - begin)
        self._clock += duration
        while len(self._sent) > 1 and self._sent[1][0] + self._delays[-1] < self._clock:
            self._sent.popleft()

    def _hold(self, commands: Array, duration: float) -> None:
        cuts = [t - self.t for t in self._switches if 1e-9 < t - self.t < duration - 1e-9]
        for begin, end in itertools.pairwise([0, *cuts, duration]):
            self._take_substeps(commands, end - begin)

    def _take_substeps(self, commands: Array, duration: float) -> None:
        self._substeps = min(max(math.ceil(duration / self._substep - 1e-9), 1), _MOST_SUBSTEPS)
        dt, dynamics = duration / self._substeps, self.problem.dynamics
        linear, turn = commands[:, :-1].copy(), commands[:, -1] * dt
        with np.errstate(all="ignore"):
            for _ in range(self._substeps):
                start, velocity = self.positions, rotated(linear, self.headings + turn / 2)
                if dynamics.shares:  # no control acts on a state without noise
                    velocity = velocity * (dynamics.noise_shares > 0)
                self._move(velocity, dt)
                self.headings = self.headings + turn
                self._moves.append((start, self.positions, velocity, self.t, dt))
                self.t += dt
                if len(self._moves) > _AHEAD:
                    self._accumulate_costs()

    def prepare(self) -> None:
        """Do now what needs no command, so that the next step is quick. No result changes."""
        self._accumulate_costs()
        while self._noise and len(self._noise_samples) < min(self._substeps, _AHEAD):
            self._noise_samples.append(self._rng.standard_normal(self.positions.shape))

    def _accumulate_costs(self) -> None:
        """Add the costs of the moves made so far."""
        transform, cost, before = self.problem.transform, self.problem.objective.running_cost, None
        with np.errstate(all="ignore"):
            for start, end, control, t, dt in self._moves:
                if self._fleet.drift == "emulated":
                    control = control - transform.drift((start + end) / 2, t + dt / 2)
                early, late = just_within(t, dt)
                if before is None or self._switches:
                    before = cost(start, self.ids, early)
                after = cost(end, self.ids, late)
                effort = np.square(control) @ transform.weights
                self._running_costs += (before + after + effort) * (dt / 2)
                before = after
        self._moves.clear()

    def _move(self, velocity: Array, dt: float) -> None:
        start, dynamics = self.positions, self.problem.dynamics
        end = start + velocity * dt
        if self._noise:
            kick = (
                self._noise_samples.pop(0)
                if self._noise_samples
                else self._rng.standard_normal(start.shape)
            )
            end += (
                self._noise * math.sqrt(dt) * (kick * dynamics.shares if dynamics.shares else kick)
            )
        carried = (dynamics.noise_shares == 0) | (self._fleet.drift == "physical")
        if carried.any():  # no command can emulate the drift of a state without noise
            end = self._with_drift(start, end, dt, carried)
        if not max(end.max(), -end.min()) <= self._far:
            self._drift = None
            end = np.where(np.isnan(end), start, np.clip(end, -self._far, self._far))
        if (floor := self.problem.objective.floor_plan) is not None:
            hit = floor.hits_wall(start, end)
            end[hit] = start[hit]
            self.wall_contacts += int(hit.sum())
        self.positions = dynamics.wrapped(end)

    def _with_drift(self, start: Array, end: Array, dt: float, carried: Array) -> Array:
        """Where a move ends if the drift acts too, on the `carried` states."""
        dynamics = self.problem.dynamics

        def drift(points: Array, t: float) -> Array:
            whole = dynamics.drift(points, t)
            return whole if carried.all() else whole * carried

        if dynamics.flow:
            return drifted(drift, start, end - start, self.t, dt)
        # The drift at the last predicted point serves as that at the corrected one.
        first = drift(start, self.t) if self._drift is None else self._drift
        self._drift = drift(end + first * dt, self.t + dt)
        return np.asarray(end + (first + self._drift) * (dt / 2))
