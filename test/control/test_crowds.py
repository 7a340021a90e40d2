"""Every robot gets home."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from drawings import on_map
from encounters import HOLONOMIC, PLANNER, WHEELED, closest, fly
from missions import fly_mission, least_gap
from scipy.spatial import cKDTree

import schrod_swarm as ss
from schrod_swarm.control.controller import Surroundings, SwarmController
from schrod_swarm.control.robots import Robots
from schrod_swarm.control.status import Status
from schrod_swarm.problem.adapting import own_goal
from schrod_swarm.problem.names import identities
from schrod_swarm.report.summary import describe
from schrod_swarm.simulation.world import World

ROOM = np.ones((100, 60), dtype=bool)


def two_rooms(*doors, thickness=2):
    """Doors are one robot wide, and begin at these rows."""
    free = ROOM.copy()
    free[50 - thickness // 2 : 50 + thickness // 2] = False
    for row in doors:
        free[:, row : row + 10] = True
    return free


def placed(fleet, *places):
    return replace(fleet, start_poses={f"robot_{k}": (*p, 0) for k, p in enumerate(places)})


def trade(free, each=2):
    """Two teams that trade rooms, and where they start."""
    names = [f"robot_{k}" for k in range(2 * each)]
    teams = {
        "east": {"agents": names[:each], "goals": [[4.4, 1.5]]},
        "west": {"agents": names[each:], "goals": [[0.6, 1.5]]},
    }
    starts = [(x, 1 + 0.4 * k) for x in (1.2, 3.8) for k in range(each)]
    return on_map(free, teams=teams, goal_radius=0.5), starts


def run(problem, fleet, **keys):
    flown = ss.simulate(problem, ss.solve(problem), fleet=fleet, **keys)
    assert least_gap(problem, fleet, flown.positions) >= 0
    return flown


@pytest.mark.slow
@pytest.mark.parametrize("seed", [8, 9, 13, 22, 26, 31, 199])
def test_random_missions(seed):
    _, not_arrived, gap = fly_mission(seed)
    assert (not_arrived, gap >= 0) == ({}, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fleet", [HOLONOMIC, replace(WHEELED, allow_reverse=False)], ids=["holonomic", "no reverse"]
)
def test_two_teams_trade_rooms_through_one_lane(fleet):
    problem, starts = trade(two_rooms(25, thickness=30), 3)
    final = run(problem, placed(fleet, *starts)).positions[-1]
    assert (
        np.linalg.norm(final - np.repeat([[4.4, 1.5], [0.6, 1.5]], 3, axis=0), axis=1).max() <= 0.5
    )


def test_robots_reverse_their_order_in_a_dead_end():
    free = ROOM[:70, :40].copy()
    free[40:], free[40:, 15:25] = False, True
    places = [(2.4, 1), (2.8, 1), (3.2, 1)]
    teams = {f"t{k}": {"agents": [f"robot_{k}"], "goals": [p]} for k, p in enumerate(places[::-1])}
    assert (
        run(on_map(free, teams=teams, goal_radius=0.1), placed(WHEELED, *places)).not_arrived == {}
    )


def test_a_robot_that_has_arrived_in_a_door_makes_way_and_comes_back():
    teams = {"porter": {"agents": ["robot_0"], "goals": [[2.5, 1.5]], "goal_radius": 0.1}}
    problem = on_map(two_rooms(25), teams=teams, goals=[[4, 1.5]])
    flown = run(problem, placed(WHEELED, (2.5, 1.5), (1, 1.5)))
    assert flown.not_arrived == {}
    assert np.linalg.norm(flown.positions[:, 0] - [2.5, 1.5], axis=1).max() > 0.25


@pytest.mark.slow
def test_a_full_goal_is_warned_of_with_a_radius_that_is_enough():
    problem = on_map(ROOM, goals=[[3.5, 1.5]], goal_radius=0.35)
    with pytest.warns(UserWarning, match="hold only 7 of 12 robots") as warned:
        flown = run(problem, WHEELED, agents=12, duration=30)
    assert [reason[:33] for reason in flown.not_arrived.values()] == [
        "cannot arrive: its goals are full"
    ] * 5
    summary = {"agents": 12, "duration": 30, "arrived": 7, "no_route": 0, "wall_contacts": 0}
    text = describe({**summary, "not_arrived": flown.not_arrived})
    assert ("out of time" in text, next(iter(flown.not_arrived)) in text) == (False, True)
    radius = re.search(r"goal_radius: ([\d.]+)", str(warned[0].message))[1]
    assert run(problem.replace(goal_radius=radius), WHEELED, agents=12).not_arrived == {}
    assert run(problem.replace(goals=[[3.5, 1.5], [1, 2]]), WHEELED, agents=12).not_arrived == {}


def apart(problem, starts, seconds, **keys):
    """A controller for each robot."""
    policy, ids = ss.solve(problem), identities(f"robot_{k}" for k in range(len(starts)))
    alive = [k not in keys.get("dead", {}) for k in range(len(starts))]

    def home(positions):
        return problem.objective.arrived(positions, ids)[alive].all()

    outcome = fly(WHEELED, [(policy, [[*p, 0]]) for p in starts], seconds, until=home, **keys)
    assert least_gap(problem, WHEELED, outcome.positions) >= 0
    return outcome, home(outcome.positions[-1])


@pytest.mark.slow
def test_it_works_over_a_slow_and_lossy_link_when_the_planner_dies():
    problem, starts = trade(two_rooms(25, thickness=20))
    assert apart(problem, starts, 150, delay=0.25, jitter=0.05, loss=0.3, dead={PLANNER: 5})[1]


@pytest.mark.slow
@pytest.mark.parametrize("dead", range(3))
def test_robots_go_round_a_dead_one_by_another_door_whoever_dispatched(dead):
    starts = [(1, 0.6), (1, 1.1)]
    starts.insert(dead, (2.5, 0.75))
    outcome, home = apart(
        on_map(two_rooms(10, 45), goals=[[4, 0.8]], goal_radius=0.5), starts, 90, dead={dead: 0.6}
    )
    assert (home, outcome.positions[..., 1].max() > 2.3) == (True, True)


def test_a_robot_that_is_shut_off_says_so():
    problem = on_map(two_rooms(10), goals=[[4, 0.8]], goal_radius=0.5)
    outcome, _ = apart(problem, [(2.5, 0.75), (1.5, 0.6)], 8, dead={0: 0.3})
    assert outcome.loops[1].status.tolist() == [Status.BLOCKED]


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 3])
def test_robots_go_round_a_lasting_laser_obstacle_by_another_door(count):
    problem = on_map(two_rooms(10, 45), goals=[[4, 0.8]], goal_radius=0.5)
    fleet, box = (
        placed(WHEELED, *[(1.5, 0.5 + 0.4 * k) for k in range(count)]),
        np.array([[2.4, y] for y in np.arange(0.5, 1.01, 0.02)]),
    )
    world, controller = (
        World(problem, fleet, count, 0),
        SwarmController(problem, ss.solve(problem), fleet, count),
    )
    seen = Surroundings(returns=np.broadcast_to(box, (count, *box.shape)))
    for step in range(900):
        robots = Robots.at(world.positions, world.headings, world.ids)
        world.step(controller.compute_commands(step / 10, robots, 0.1, seen), 0.1)
        assert cKDTree(box).query(world.positions)[0].min() >= fleet.radius
        if (controller.status == Status.ARRIVED).all():
            break
    assert problem.objective.arrived(world.positions).all()


@pytest.mark.slow
def test_one_robots_new_goal_does_not_disturb_the_others():
    problem = on_map(ROOM, goals=[[1, 1.5]], goal_radius=0.6)
    starts = [[2, 0.6 + 0.4 * k, 0] for k in range(5)]

    def send(t, loops, world):
        if t == 15:
            goal = own_goal(problem, f"robot_{world.positions[:, 0].argmax()}", [4, 1.5])
            loops[0].set_plan(ss.solve(problem.replace(**goal)))

    positions = fly(WHEELED, [(ss.solve(problem), starts)], 35, each_step=send).positions
    moved = np.sort(np.linalg.norm(positions[150:] - positions[150], axis=2).max(axis=0))
    assert (moved[-2] < 0.01, positions[-1, :, 0].max()) == (True, pytest.approx(4, abs=0.05))


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [30, "stationary"])
def test_robots_fill_a_ring_evenly_and_on_time_from_where_they_really_are(horizon):
    keys = {
        "state": ["x", "y"],
        "sigma": 0.5,
        "horizon": horizon,
        "domain": [[-2, 2]] * 2,
        "tolerance": 0.1,
    }
    problem = ss.Problem(
        **keys, target_density="exp(-(x^2 + y^2 - 1)^2/0.1)", swarm={"duration": 30}
    )
    fleet = placed(WHEELED, *[(0.3 * k - 1.2, -1.7) for k in range(9)])
    positions = ss.simulate(problem, ss.solve(problem), fleet=fleet).positions
    x, y = positions[-1].T
    angles = np.sort(np.arctan2(y, x))
    assert np.diff(angles, append=angles[0] + math.tau) == pytest.approx(math.tau / 9, abs=0.08)
    assert (np.hypot(x, y), closest(positions) >= 0.22) == (pytest.approx(1, abs=0.08), True)


@pytest.mark.slow
def test_teams_that_share_a_goal_are_counted_together():
    teams = {name: {"agents": [f"robot_{k}"], "goals": [[4, 1.5]]} for k, name in enumerate("ab")}
    with pytest.warns(UserWarning, match="team b hold only 0 of 1 robots"):
        flown = run(
            on_map(ROOM, teams=teams, goal_radius=0.12),
            placed(WHEELED, (3, 1), (3, 2)),
            duration=10,
        )
    assert ["goals are full" in reason for reason in flown.not_arrived.values()] == [True]


def test_a_goal_that_is_finer_than_robots_park_is_warned_of():
    problem = on_map(ROOM, goals=[[3.52, 1.52]], goal_radius=0.008)
    with pytest.warns(UserWarning, match="park only to within 0.01 m"):
        ss.simulate(problem, ss.solve(problem), fleet=placed(WHEELED, (3, 1)), duration=0.5)
