"""Groups of robots with different goals, which know each other only by position."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import pdist

import schrod_swarm as ss
from schrod_swarm.control.collision import Discs, slack, travel_bounds
from schrod_swarm.control.controller import Status, SwarmController
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.robots import Robots
from schrod_swarm.policy.feedback import Feedback
from schrod_swarm.simulation.world import World

WHEELED = replace(ss.load_fleet("turtlebot3"), start_poses={})
HOLONOMIC = Fleet(drift="emulated", radius=0.11, max_speed=0.5, max_acceleration=1.0)
OPEN_FLOOR = ss.Problem(state=["x", "y"], sigma=0.2, horizon="stationary", domain=[[-5, 5]] * 2)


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


@dataclass
class Outcome:
    positions: np.ndarray
    commands: np.ndarray
    stalled: np.ndarray


def fly(fleet, groups, seconds, problem=OPEN_FLOOR, seed=0, age=0.1, replan=False):
    """`groups` pairs a policy with start poses. Commands act after the fleet's latency.

    What a group knows of the others, their positions and commands, is `age` seconds old.
    """
    poses = np.concatenate([starts for _, starts in groups])
    placed = replace(fleet, start_poses={f"r{k}": tuple(pose) for k, pose in enumerate(poses)})
    world = World(problem, placed, len(poses), seed)
    controllers = [
        SwarmController(problem, policy, fleet, len(starts)) for policy, starts in groups
    ]
    owner = np.repeat(np.arange(len(groups)), [len(starts) for _, starts in groups])
    history = []
    told = deque([(world.positions, np.zeros(len(poses)))] * round(10 * age))
    delayed = deque([np.zeros((len(poses), 3))] * round(10 * fleet.latency))
    for step in range(round(seconds * 10)):
        delayed.append(sent := np.zeros((len(poses), 3)))
        seen, speeds = told.popleft()
        doubt = slack(np.array(age), speeds, *travel_bounds(fleet, 0.1, speeds), 0.1)
        for index, controller in enumerate(controllers):
            if replan and step % 5 == 0:
                controller.set_plan(problem, replace(groups[index][0]))
            own, rest = owner == index, owner != index
            others = Discs(seen[rest], np.full(rest.sum(), fleet.radius), doubt[rest])
            sent[own] = controller.compute_commands(
                step / 10, Robots.at(world.positions[own], world.headings[own]), 0.1, others=others
            )
        told.append((world.positions, np.linalg.norm(sent[:, :2], axis=1)))
        world.step(delayed.popleft(), 0.1)
        status = np.concatenate([controller.status for controller in controllers])
        history.append((world.positions, sent, status == Status.STALLED))
    return Outcome(*map(np.array, zip(*history)))


def head_on(seed, jitter=0.05):
    """Two blocks of twenty that must pass through each other."""
    rng = np.random.default_rng(seed)
    block = np.array([[2 + 0.45 * i, 0.45 * (j - 2), np.pi] for i in range(4) for j in range(5)])
    east, west = (b + rng.uniform(-jitter, jitter, b.shape) for b in (block, block * [-1, 1, 0]))
    return [(Toward((-3, 0)), east), (Toward((3, 0)), west)]
