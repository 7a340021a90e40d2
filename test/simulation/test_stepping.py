"""A simulation that is stepped by hand, and takes goals while it runs."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from drawings import on_map, serpentine
from encounters import WHEELED, fly

import schrod_swarm as ss
from schrod_swarm.control.drives import rotated
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.loop import ControlLoop
from schrod_swarm.control.supervision.poses import PoseSnapshot

ROOM = np.ones((100, 60), dtype=bool)
PAIR = replace(WHEELED, start_poses={"a": (1.03, 1.07, 0), "b": (1.11, 2.02, 1)})


def run_for(simulation, seconds):
    for _ in range(round(10 * seconds)):
        simulation.step()


@pytest.mark.parametrize("fleet", [None, PAIR])
def test_stepping_gives_what_simulate_gives(fleet):
    problem = on_map(ROOM, goals=[[4, 1.5]], goal_radius=0.5)
    flown = ss.simulate(problem, ss.solve(problem), fleet=fleet, seed=3, duration=3)
    run_for(simulation := ss.Simulation(problem, fleet=fleet, seed=3), 3)
    assert simulation.time == pytest.approx(3)
    np.testing.assert_array_equal(simulation.positions, flown.positions[-1])
    np.testing.assert_allclose(simulation.headings, flown.headings[-1], atol=1e-6)
    np.testing.assert_allclose(simulation.controls, flown.controls[-2], atol=1e-6)


def test_controls_and_headings_explain_the_paths(solved):
    problem = on_map(ROOM, goals=[[4, 1.5]], goal_radius=0.5)
    flown = ss.simulate(problem, ss.solve(problem), fleet=replace(PAIR, latency=0.0), duration=5)
    velocities = np.diff(flown.positions, axis=0) / 0.1
    np.testing.assert_allclose(velocities, flown.controls[:-1], atol=0.035)
    assert np.abs(rotated(flown.controls[20], -flown.headings[20])[:, 1]).max() < 1e-6
    points = ss.simulate(ss.load_problem("two_goals"), solved("two_goals"))
    wanted = solved("two_goals").control(points.times[7], points.positions[7])
    np.testing.assert_allclose(points.controls[7], wanted, atol=1e-6)


def test_it_stops_at_the_horizon():
    run_for(simulation := ss.Simulation(ss.load_problem("double_well"), agents=3), 30)
    assert simulation.time == simulation.problem.horizon


def test_with_no_goals_robots_stand_until_one_is_sent():
    simulation = ss.Simulation(on_map(ROOM, goals="none"), fleet=PAIR)
    starts = simulation.positions
    run_for(simulation, 5)
    np.testing.assert_array_equal(simulation.positions, starts)
    simulation.send("a", [3, 1])
    run_for(simulation, 15)
    assert simulation.arrived.tolist() == [True, False]
    np.testing.assert_array_equal(simulation.positions[1], starts[1])


@pytest.mark.parametrize(
    ("agent", "pose", "words"),
    [
        ("c", [3, 1], "'c' is unknown"),
        ("a", [30, 1], "outside the map"),
        ("a", [np.nan, 1], "pose"),
    ],
)
def test_a_bad_goal_is_refused_and_the_old_one_kept(agent, pose, words):
    simulation = ss.Simulation(on_map(ROOM, goals=[[2, 1.5]], goal_radius=0.5), fleet=PAIR)
    with pytest.raises(ss.ProblemError, match=words):
        simulation.send(agent, pose)
    run_for(simulation, 12)
    assert simulation.arrived.all()


def test_robots_are_supervised_as_the_nodes_do_it():
    fleet = replace(WHEELED, start_poses={"a": (1, 1, 0), "b": (1.05, 1, 0)})
    run_for(simulation := ss.Simulation(on_map(ROOM, goals=[[4, 1.5]]), fleet=fleet), 1)
    assert not simulation.controls.any()
    assert all("spot" in reason for reason in simulation.not_arrived.values())


def test_a_goal_behind_a_wall_is_not_reached_through_another_teams():
    free = ROOM.copy()
    free[59:61, :40] = False
    teams = {
        name: {"agents": [name], "goals": [g]} for name, g in (("a", [3.35, 1]), ("b", [2.4, 1.4]))
    }
    fleet = replace(WHEELED, start_poses={"a": (2.7, 1, 0), "b": (2.2, 1.6, 0)})
    problem = on_map(free, teams=teams, goal_radius=0.8)
    flown = ss.simulate(problem, ss.solve(problem), fleet=fleet)
    assert flown.not_arrived == {}
    assert flown.positions[-1, 0, 0] > 3.05


@pytest.mark.parametrize("slow", [0, 1])
def test_a_lower_speed_limit_slows_its_own_robot_whoever_dispatches(slow):
    teams = {f"t{k}": {"agents": [f"robot_{k}"], "goals": [[4.5, 0.6 + 1.8 * k]]} for k in (0, 1)}
    policy = ss.solve(on_map(ROOM, teams=teams))

    def limit(t, loops, _):
        if t == 3:
            loops[slow].set_limits(max_speed=0.05)

    groups = [(policy, [[0.5, 0.6 + 1.8 * k, 0]]) for k in (0, 1)]
    speeds = np.abs(fly(WHEELED, groups, 10, each_step=limit).commands[50:, :, 0]).max(axis=0)
    assert speeds[slow] == pytest.approx(0.05, rel=0.01)
    assert speeds[1 - slow] == pytest.approx(0.22, rel=0.01)


def test_a_goal_with_no_way_to_it_is_refused_and_so_is_any_under_a_users_policy():
    free = ROOM.copy()
    free[59:61, 5:] = False  # the gap that is left lacks the clearance
    problem = on_map(free, goals=[[2, 1.5]], goal_radius=0.5)
    with pytest.raises(ss.ProblemError, match="a has no way there"):
        ss.Simulation(problem, fleet=PAIR).send("a", [4, 1.5])
    own = SimpleNamespace(control=lambda t, x: 0 * x)
    with pytest.raises(ss.ProblemError, match="a policy of your own"):
        ss.Simulation(problem, own, fleet=PAIR).send("a", [2, 1])


def test_a_sent_goal_solves_nothing_and_leads_a_robot_out_of_a_narrow_nook():
    free = ROOM.copy()
    free[:60, 14:17] = free[:60, 23:26] = False
    fleet = replace(WHEELED, start_poses={"a": (0.4, 1.0, 0), "b": (4.5, 0.3, 0)})
    simulation = ss.Simulation(on_map(free, goals="none"), fleet=fleet)
    floor = simulation.problem.objective.floor
    simulation.send("a", [1, 2.2])
    run_for(simulation, 60)
    assert simulation.arrived[0]
    assert simulation.problem.objective.floor is floor
    assert not simulation.problem.solver_cache


def test_a_lane_that_one_goal_cut_is_open_again_for_the_next():
    fleet = replace(WHEELED, radius=0.115, start_poses={"a": (0.3, 0.2, 0), "b": (2.7, 1.4, 0)})
    problem = on_map(serpentine(4, 60, 8), goals="none", clearance=0.15)
    simulation = ss.Simulation(problem, fleet=fleet)
    for goal in ([1.925, 1.425], [0.225, 0.625]):
        simulation.send("a", goal)
        simulation.step()
    run_for(simulation, 45)
    assert simulation.arrived[0]


def test_a_lone_robot_reaches_a_goal_that_has_no_room_for_a_place():
    fleet = replace(WHEELED, start_poses={"a": (1, 1, 0)})
    problem = on_map(ROOM, goals="none", clearance=0.15, goal_radius=0.1)
    (simulation := ss.Simulation(problem, fleet=fleet)).send("a", [2, 0.06])
    run_for(simulation, 12)
    assert simulation.arrived.all()


def test_a_command_is_held_through_the_parts_of_its_period():
    problem, fleet = on_map(ROOM, goals=[[4, 1.5]]), Fleet(max_speed=0.5, max_acceleration=0.3)
    whole, parts = (ss.Simulation(problem, fleet=replace(fleet, noise=0.0)) for _ in "ab")
    run_for(whole, 0.5)
    for k in range(1, 51):
        parts.step(k / 100)
    np.testing.assert_allclose(parts.positions, whole.positions, atol=1e-9)


def test_a_fleet_that_requires_a_link_flies_with_no_planner_to_hear(solved):
    policy = solved("two_goals")
    flights = [
        ss.simulate(policy.problem, policy, fleet=replace(PAIR, require_link=required))
        for required in (True, False)
    ]
    np.testing.assert_array_equal(flights[0].positions, flights[1].positions)


def test_two_steps_at_one_stamp_keep_the_robots_going():
    """A node steps at once when a goal comes, though the simulated clock has not ticked."""
    loop = ControlLoop(replace(WHEELED, max_turn_acceleration=np.inf), ("a",), -1e6, wait=True)
    loop.set_plan(ss.solve(on_map(ROOM, goals=[[4, 1]])))
    for t in (0.1, 0.2, 0.3, 0.3):
        stamp = round(t * 1e9)
        seen = PoseSnapshot(np.array([[1.0, 1, 0, 0]]), np.array([t]), np.array([stamp]))
        assert loop.step(seen, t, None, stamp, t)[0, 0] > 0
