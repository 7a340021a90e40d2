"""Groups of robots, each with a controller of its own, over a network that delays and loses.

A controller gets only what a node would: stamped poses, and its peers' messages as they come.
Every one has a steady clock of its own.
"""

import heapq
import itertools
import math
from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.distance import pdist

import schrod_swarm as ss
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.loop import ControlLoop
from schrod_swarm.control.safety.link import Link
from schrod_swarm.control.status import Status
from schrod_swarm.control.supervision.poses import PoseSnapshot
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.simulation.world import World

WHEELED = Fleet(
    drive="differential",
    drift="emulated",
    radius=0.11,
    max_speed=0.22,
    max_turn_rate=2.84,
    max_acceleration=1.0,
    max_turn_acceleration=6.0,
    latency=0.1,
)
HOLONOMIC = Fleet(drift="emulated", radius=0.11, max_speed=0.5, max_acceleration=1.0, latency=0.1)
OPEN_FLOOR = ss.Problem(state=["x", "y"], sigma=0.2, horizon="stationary", domain=[[-5, 5]] * 2)
PLANNER = -1


@dataclass
class Toward(Feedback):
    """The optimal control for the cost |x − goal|²/2."""

    goal: tuple
    problem = OPEN_FLOOR

    def _control(self, t, points):
        return self.goal - points

    def _value(self, t, points):
        return np.square(self.goal - points).sum(axis=1) / 2


def closest(positions):
    return min(pdist(x).min() for x in positions)


@dataclass(frozen=True)
class Conditions:
    delay: float = 0.0
    jitter: float = 0.0
    loss: float = 0.0
    severed: object = lambda t, sender, receiver: False
    """Whether that way is cut at that time. Groups are numbered from 0."""
    dead: dict = field(default_factory=dict)
    """By group, or PLANNER: when its process is killed. Its robots stop."""
    pose_age: float = 0.0
    pose_error: float = 0.0
    latency: float | None = None
    """The true one, if it is not the fleet's."""


@dataclass
class Outcome:
    positions: np.ndarray
    commands: np.ndarray
    stalled: np.ndarray
    loops: list


def fly(fleet, groups, seconds, seed=0, each_step=None, until=None, names=None, **conditions):
    """`groups` pairs a policy with start poses. `conditions` are those of `Conditions`."""
    given, rng = Conditions(**conditions), np.random.default_rng(seed)
    poses = np.concatenate([starts for _, starts in groups])
    names = names or [f"robot_{k}" for k in range(len(poses))]
    latency = fleet.latency if given.latency is None else given.latency
    placed = replace(fleet, start_poses=dict(zip(names, map(tuple, poses))), latency=latency)
    world = World(groups[0][0].problem, placed, len(poses), seed)
    owner = np.repeat(np.arange(len(groups)), [len(starts) for _, starts in groups])
    epochs = rng.uniform(0, 1e4, len(groups) + 1)
    loops = [
        ControlLoop(fleet, tuple(np.array(names)[owner == k].tolist()), epochs[k], wait=True)
        for k in range(len(groups))
    ]
    links = dict(enumerate(loop.link for loop in loops))
    links[PLANNER] = Link(Fleet(), np.empty(0), epochs[PLANNER])
    for loop, (policy, _) in zip(loops, groups):
        loop.set_plan(policy)
    angles, sizes = rng.uniform(0, math.tau, len(poses)), rng.uniform(0.5, 1, len(poses))
    errors = given.pose_error * sizes[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    sensed = deque(maxlen=round(10 * given.pose_age) + 1)
    on_the_way, order, history = [], itertools.count(), []

    def send(t, sender, message):
        for receiver in links.keys() - {sender}:
            if rng.random() >= given.loss and not given.severed(t, sender, receiver):
                due = t + given.delay + given.jitter * rng.random() + 1e-3
                heapq.heappush(on_the_way, (due, next(order), receiver, message))

    for step in range(round(seconds * 10)):
        t, stamp, sent = step / 10, 10**9 + step * 10**8, np.zeros((len(poses), 3))
        while on_the_way and on_the_way[0][0] <= t:
            due, _, receiver, message = heapq.heappop(on_the_way)
            links[receiver].hear(message, epochs[receiver] + due)
        measured = np.column_stack([world.positions + errors, 0 * world.headings, world.headings])
        sensed.append((measured, stamp))
        if each_step:
            each_step(t, loops, world)
        for k, loop in enumerate(loops):
            if t < given.dead.get(k, math.inf):
                now, ones = epochs[k] + t, np.ones(len(loop.ids), dtype=int)
                seen = PoseSnapshot(sensed[0][0][owner == k], now * ones, sensed[0][1] * ones)
                sent[owner == k] = loop.step(seen, t, None, stamp, now)
                send(t, k, loop.message(now))
        if t < given.dead.get(PLANNER, math.inf):
            send(t, PLANNER, links[PLANNER].speak(epochs[PLANNER] + t))
        world.step(sent, 0.1)
        status = np.concatenate([loop.status for loop in loops])
        history.append((world.positions, sent, status == Status.STALLED))
        if until and until(world.positions):
            break
    return Outcome(*map(np.array, zip(*history)), loops)


def head_on(seed, jitter=0.05):
    """Two blocks of twenty that must pass through each other."""
    rng = np.random.default_rng(seed)
    block = np.array([[2 + 0.45 * i, 0.45 * (j - 2), np.pi] for i in range(4) for j in range(5)])
    east, west = (b + rng.uniform(-jitter, jitter, b.shape) for b in (block, block * [-1, 1, 0]))
    return [(Toward((-3, 0)), east), (Toward((3, 0)), west)]


def ring(count, radius=1.2):
    """Robots that each cross a circle, and where they are going."""
    angles = np.arange(count) * math.tau / count
    places = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return [(Toward(-p), [[*p, a + np.pi]]) for p, a in zip(places, angles)], -places


def random_encounter(seed):
    """Two to six robots of any profile, mostly few, whose ways cross under any mix of troubles.

    Returns the least gap between bodies, and whether all arrived. That is None where they need
    not: a link was cut for good, or the delay is over 0.3 s.
    """
    rng = np.random.default_rng(seed)
    profiles = [
        replace(ss.load_fleet(name), start_poses={}, agents=())
        for name in ("turtlebot3", "turtlebot4", "holonomic")
    ]
    fleet = [WHEELED, HOLONOMIC, *profiles][seed % 5]
    fleet = replace(fleet, pose_error=max(fleet.pose_error, rng.choice([0, 0.02])))
    count = int(rng.choice([2, 3, 4, 5, 6], p=[0.5, 0.28, 0.12, 0.06, 0.04]))
    scale = fleet.radius + fleet.pose_error
    angles = (np.arange(count) + rng.uniform(-0.2, 0.2, count)) * math.tau / count
    places = (
        scale * rng.uniform(7, 9, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    )
    goals = -places if rng.random() < 0.6 else 0.8 * places[rng.permutation(count)]
    groups = [(Toward(g), [[*p, rng.uniform(-3, 3)]]) for g, p in zip(goals, places)]
    delay, cut, begins = (
        rng.choice([0, 0.1, 0.2, 0.3, 0.45, 0.6]),
        rng.integers(10),
        rng.uniform(0, 6),
    )
    lasts = rng.choice([3, math.inf])
    ways = {0: lambda a, b: a == 0, 1: lambda a, b: b == 0, 2: lambda a, b: (a, b) == (0, 1)}
    must_arrive = delay <= 0.3 and (cut not in ways or lasts < math.inf)

    def arrived(positions):
        return np.linalg.norm(positions - goals, axis=1).max() < 0.1

    outcome = fly(
        fleet,
        groups,
        120 if must_arrive else 25,
        seed,
        until=arrived,
        delay=delay,
        jitter=rng.choice([0, 0.1]),
        loss=rng.choice([0, 0.3]),
        severed=lambda t, a, b: cut in ways and begins <= t < begins + lasts and ways[cut](a, b),
        pose_age=rng.choice([0, 0.1, 0.4]),
        pose_error=fleet.pose_error,
        latency=rng.choice([0, 1, 2]) * fleet.latency,
    )
    gap = closest(outcome.positions) - 2 * fleet.radius
    return gap, bool(arrived(outcome.positions[-1])) if must_arrive else None
