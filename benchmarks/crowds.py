"""Robots with bodies: whether all get home and how soon, beside ORCA, and what a step costs."""

import os
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

import schrod_swarm as ss
from benchmarks.measure import ROOT, Row
from schrod_swarm.arrays import Array
from schrod_swarm.control.controller import SwarmController
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.robots import Robots
from schrod_swarm.problem.names import identities
from schrod_swarm.ros.launching.sdf import rectangles
from schrod_swarm.simulation.world import World

sys.path.insert(0, str(ROOT / "test"))
from drawings import on_map
from encounters import WHEELED, closest
from missions import fly_mission, least_gap

CASES = Path(os.environ.get("BENCH_CROWDS", ROOT / "benchmarks" / "cases" / "crowds"))
"""The cases on third-party maps are not shipped. They run if this folder has them."""
SECONDS = {"narrow_door": 75, "wide_door": 75, "two_doors": 70, "full_goal": 30, "pillars": 25}
SECONDS |= {"rooms": 90, "maze": 270, "corridor": 100, "own_goals": 180}


def load(name: str) -> tuple[ss.Problem, Fleet]:
    own = CASES / f"{name}.fleet.yaml"
    return ss.load_problem(CASES / f"{name}.yaml"), ss.load_fleet(
        own if own.exists() else CASES / "fleet.yaml"
    )


def until_home(problem: ss.Problem) -> ss.Problem:
    return problem.replace(swarm={"agents": problem.swarm.agents})


def wall_boxes(problem: ss.Problem) -> list[Array]:
    """The corners of each, counter-clockwise."""
    floor, corners = problem.objective.floor, np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    boxes = rectangles(np.pad(~floor.free, 1, constant_values=True))
    return [floor.map.to_world(low + corners * (high - low) - 1.5) for low, high in boxes]


def orca(policy: ss.Policy, fleet: Fleet, starts: Array, seconds: float) -> tuple[int, float]:
    """Holonomic discs with no limit on acceleration, which follow our field: how many arrive,
    when."""
    import pyrvo

    simulator, objective = pyrvo.RVOSimulator(), policy.problem.objective
    simulator.set_time_step(0.1)
    simulator.set_agent_defaults(1.0, 12, 1.0, 0.5, fleet.radius, fleet.max_speed)
    for start in starts.tolist():
        simulator.add_agent(start)
    for box in wall_boxes(policy.problem):
        simulator.add_obstacle(box.tolist())
    simulator.process_obstacles()
    ids, rng = identities(fleet.roster(len(starts))), np.random.default_rng(0)
    for step in range(round(10 * seconds)):
        places = [simulator.get_agent_position(k) for k in range(len(starts))]
        x = np.array([(place.x, place.y) for place in places])
        if (arrived := objective.arrived(x, ids)).all():
            return len(x), step / 10
        wanted = policy.command(0, x, 0, 0.1, ids) + rng.normal(0, 1e-3, x.shape)  # breaks symmetry
        for k, velocity in enumerate(wanted.tolist()):
            simulator.set_agent_pref_velocity(k, velocity)
        simulator.do_step()
    return int(arrived.sum()), seconds


def crowds() -> Iterator[Row]:
    for name, target in SECONDS.items():
        if not (CASES / f"{name}.yaml").exists():
            continue
        problem, fleet = load(name)
        policy, began = ss.solve(problem, progress=False), time.process_time()
        runs = [
            ss.simulate(until_home(problem), policy, seed=seed, fleet=fleet) for seed in range(5)
        ]
        times, count = [run.times[-1] for run in runs], runs[0].positions.shape[1]
        pace = sum(times) / (time.process_time() - began)
        gap = min(least_gap(problem, fleet, run.positions) for run in runs)
        home, when = orca(policy, fleet, runs[0].positions[0], 2 * target)
        theirs = f"{when:.0f} s" if home == count else f"{home} of {count}"
        measured = f"{min(times):.0f} to {max(times):.0f} s, least gap {1000 * gap:.0f} mm, "
        measured += f"{pace:.0f}x real time; ORCA {theirs}"
        met = max(times) <= target and gap >= 0 and not any(run.not_arrived for run in runs)
        yield Row(f"{name}, 5 seeds", measured, f"{target} s", met)
    for name, target in (("ring", 0.5), ("letter", 0.32)):
        problem, fleet = load(name)
        began = time.process_time()
        policy, seconds = ss.solve(problem, progress=False), time.process_time() - began
        positions = ss.simulate(problem, policy, fleet=fleet).positions
        points = np.random.default_rng(0).uniform(*problem.domain.T, (400_000, 2))
        density = problem.target_density(points)
        furthest = cKDTree(positions[-1]).query(points[density > density.max() / np.e**2])[0].max()
        off = cKDTree(points[density > density.max() / 2]).query(positions[-1])[0].max()
        measured = f"the shape is within {furthest:.2f} m of a robot, "
        measured += f"and each within {off:.2f} m of it; planned in {seconds:.1f} s"
        met = furthest <= target and off <= 0.15 and closest(positions) >= 2 * fleet.radius
        yield Row(name, measured, f"{target} m, 0.15 m", met)


def missions() -> Iterator[Row]:
    flown = [fly_mission(seed) for seed in range(int(os.environ.get("BENCH_SEEDS", 200)))]
    failed, gap = (
        [seed for seed, (_, left, _) in enumerate(flown) if left],
        min(gap for *_, gap in flown),
    )
    measured = (
        f"all arrive in {len(flown) - len(failed)}; least gap {1000 * gap:.0f} mm"
        + f"; failed: {failed}" * bool(failed)
    )
    yield Row(f"{len(flown)} random missions", measured, "all", not failed and gap >= 0)


def hall(count: int) -> ss.Problem:
    """A floor with pillars, of the same density of robots at any size, and a goal for each
    fifty."""
    side = round(20 * (0.8 * count) ** 0.5)
    free = ~np.outer(*[np.arange(side) % 60 > 52] * 2)
    goals = (
        np.random.default_rng(0).permutation(np.argwhere(np.ones((side // 120 + 1,) * 2))) * 6 + 1.3
    )
    goals = np.minimum(goals[: count // 50], side / 20 - 1.6) // 3 * 3 + 1.3
    return on_map(free, goals=goals, goal_radius=2.2, swarm={"agents": count, "duration": 40})


def step_seconds(count: int) -> tuple[float, float]:
    """Of the first step, which plans, and of a later one."""
    problem, times = hall(count), []
    world = World(problem, WHEELED, count, 0)
    controller = SwarmController(problem, ss.solve(problem, progress=False), WHEELED, count)
    for step in range(100):
        began = time.process_time()
        commands = controller.compute_commands(
            step / 10, Robots.at(world.positions, world.headings, world.ids), 0.1
        )
        times.append(time.process_time() - began)
        world.step(commands, 0.1)
    return times[0], float(np.mean(times[1:]))


def bodies() -> Iterator[Row]:
    (_, few), (planning, many) = step_seconds(50), step_seconds(500)
    measured = f"{many / few:.1f}x: {1000 * many:.0f} ms, beside {1000 * few:.1f} ms; "
    measured += f"the plan takes {planning:.1f} s"
    yield Row("a step of 500 robots, beside 50", measured, "10x", many <= 10 * few)


def outside() -> Iterator[Row]:
    """ir-sim moves the robots with its own kinematics, and stops any that it finds in collision."""
    import tempfile

    import irsim
    import yaml

    problem, fleet = load("corridor")
    fleet = replace(fleet, latency=0.0)  # ir-sim applies a command at once
    robots = [
        {
            "kinematics": {"name": "diff"},
            "shape": {"name": "circle", "radius": fleet.radius},
            "state": list(pose),
            "goal": [99, 99, 0],
            "vel_min": [-fleet.max_speed, -fleet.max_turn_rate],
            "vel_max": [fleet.max_speed, fleet.max_turn_rate],
        }
        for pose in fleet.start_poses.values()
    ]
    walls = [
        {"shape": {"name": "polygon", "vertices": box.tolist()}, "state": [0, 0, 0]}
        for box in wall_boxes(problem)
    ]
    world = {
        "width": 14,
        "height": 6,
        "offset": [-7, -3],
        "step_time": 0.1,
        "collision_mode": "stop",
    }
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        yaml.safe_dump({"world": world, "robot": robots, "obstacle": walls}, file)
        simulator = irsim.make(file.name, display=False, disable_all_plot=True, log_level="ERROR")
    controller = SwarmController(problem, ss.solve(problem, progress=False), fleet, len(robots))
    ids, collisions = identities(fleet.names), 0
    for step in range(1500):
        poses = np.array([robot.state[:3, 0] for robot in simulator.robot_list])
        if (arrived := problem.objective.arrived(poses[:, :2], ids)).all():
            break
        commands = controller.compute_commands(
            step / 10, Robots.at(poses[:, :2], poses[:, 2], ids), 0.1
        )
        simulator.step([command[[0, 2], None] for command in commands], list(range(len(robots))))
        collisions += sum(bool(robot.collision) for robot in simulator.robot_list)
    measured = (
        f"{arrived.sum()} of {len(ids)} home after {step / 10:.0f} s; {collisions} collisions"
    )
    yield Row("corridor, in ir-sim", measured, "all, none", bool(arrived.all()) and not collisions)
