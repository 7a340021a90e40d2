from types import SimpleNamespace

import numpy as np
import pytest
from drawings import mission
from oracles import Riccati

import schrod_swarm as ss
from schrod_swarm.control.advice import advise
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.report.run import Run
from schrod_swarm.report.summary import summarise
from schrod_swarm.simulation.world import World


def test_the_papers_swarm_gathers_at_its_goals(solved):
    policy = solved("two_goals")
    run = ss.simulate(policy.problem, policy, agents=4000, seed=0)
    final = run.positions[-1]
    distance = np.minimum(np.linalg.norm(final - 1, axis=1), np.linalg.norm(final + 1, axis=1))
    assert run.positions.shape == (41, 4000, 2)
    assert run.costs.mean() == pytest.approx(0.81, abs=0.04)
    assert (distance < 0.6).mean() >= 0.99
    assert ss.simulate(policy.problem, None, 4000).costs.mean() == pytest.approx(2.12, abs=0.15)


def test_the_integrator_matches_ornstein_uhlenbeck():
    problem = Riccati([[2]], [[2]], [[0]], 0.5, 1, [[0.999, 1.001]]).problem()
    run = ss.simulate(problem, None, agents=100_000)
    t, spread = run.times, 0.25 / 4
    assert run.positions.mean(axis=(1, 2)) == pytest.approx(np.exp(-2 * t), abs=3e-3)
    assert run.positions.var(axis=(1, 2)) == pytest.approx(spread * (1 - np.exp(-4 * t)), abs=1e-3)
    assert run.costs.mean() == pytest.approx(spread + (1 - spread) * (1 - np.exp(-4)) / 4, rel=0.01)


def test_a_seed_fixes_the_run(solved):
    policy = solved("double_well")
    one, same, other = (ss.simulate(policy.problem, policy, 5, seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(one.positions, same.positions)
    assert not np.allclose(one.positions, other.positions)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["double_well", "wind_field"])
def test_realised_cost_is_the_predicted_cost(solved, name):
    policy = solved(name)
    run = ss.simulate(policy.problem, policy, agents=2000, rate=100)
    assert run.costs.mean() == pytest.approx(policy.value(0, run.positions[0]).mean(), rel=0.01)


@pytest.mark.slow
def test_emulated_drift_flies_the_same_paths(solved):
    policy = solved("double_well")
    physical, emulated = (
        ss.simulate(policy.problem, policy, 20, fleet=Fleet(drift=drift), noise=0, rate=1000)
        for drift in ("physical", "emulated")
    )
    np.testing.assert_allclose(emulated.positions, physical.positions, atol=0.01)
    np.testing.assert_allclose(emulated.costs, physical.costs, rtol=0.01, atol=1e-3)


def test_agents_that_escape_stay_finite():
    assert np.isfinite(ss.simulate(ss.load_problem("unstable_cubic"), None, 200).positions).all()


def test_preparing_between_steps_changes_nothing():
    worlds = [World(ss.load_problem("two_goals"), Fleet(), 7, seed=3) for _ in range(2)]
    for duration in (0.1, 0.1, 0.03, 0.5, 0.1):
        for world in worlds:
            world.step(np.ones((7, 3)), duration)
        worlds[0].prepare()
    np.testing.assert_array_equal(worlds[0].positions, worlds[1].positions)
    np.testing.assert_array_equal(worlds[0].costs, worlds[1].costs)


def test_a_profile_may_be_given_by_name(solved):
    policy = solved("two_goals")
    run = ss.simulate(policy.problem, policy, fleet="turtlebot3", duration=0.2)
    assert run.positions.shape[1] == len(ss.load_fleet("turtlebot3").names)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: ss.solve("two_goals"), "problem: got 'two_goals'; give a Problem"),
        (lambda p: ss.load_problem({}), "problem: .*a path"),
        (lambda p: ss.simulate(p, p.problem), "problem: got "),
        (lambda p: ss.simulate(p.problem, lambda t, x: -x), r"policy: .*control\(t, x\)"),
        (lambda p: ss.simulate(p.problem, SimpleNamespace(control=lambda t, x: 0)), "has shape"),
        (lambda p: ss.forecast(p.problem, p).distance(1, np.zeros((3, 4, 1))), "positions: "),
    ],
)
def test_wrong_arguments_are_named(solved, call, message):
    with pytest.raises(ss.ProblemError, match=message):
        call(solved("double_well"))


def test_advice_names_impossible_starts(solved):
    poses = {"a": (5.3, -3.2, 0), "b": (5.4, -3.2, 0), "c": (50, 0, 0)}
    fleet = Fleet(radius=0.11, fence=(0, 7, -4, 0), start_poses=poses)
    advice = "\n".join(advise(solved("floor_plan"), fleet))
    for words in (
        "a and b start on",
        "c starts in a wall",
        "c starts outside",
        "(-6.2",
    ):
        assert words in advice


def test_advice_on_a_goal_that_is_shut_in(tmp_path):
    free = np.ones((100, 100), dtype=bool)
    free[20, :21] = free[:21, 20] = False
    assert "shut in" in advise(ss.solve(mission(tmp_path, free, [[0.5, 0.5]])), Fleet())[0]


def test_advice_on_speed_and_rate(solved):
    assert advise(solved("two_goals"), Fleet()) == []
    assert "max_speed is 0.209" in advise(solved("two_goals"), ss.load_fleet("turtlebot3"))[0]
    stiff = Riccati([[0]], [[900]], [[0]], 0.3, 1, [[-1, 1]]).problem()
    assert "too slow" in advise(ss.solve(stiff), Fleet())[0]


def test_what_the_filter_cannot_cope_with_is_warned_of(solved, tmp_path):
    def advice(policy, **keys):
        return " ".join(advise(policy, Fleet(radius=0.11, **keys)))

    assert advice(solved("two_goals")) == ""
    assert advice(solved("two_goals"), max_acceleration=0.5, drift="emulated") == ""
    assert "cannot cancel the drift" in advice(solved("two_goals"), max_acceleration=0.5)
    assert "cannot cancel the drift" in advice(solved("two_goals"), drive="differential")
    assert advice(solved("two_goals"), noise=0.03) == ""
    for keys in ({"noise": 0.2}, {"noise": 0.01, "max_speed": 9}):
        assert "cannot undo their 'noise'" in advice(solved("two_goals"), **keys)
    room = mission(tmp_path, np.ones((60, 60), dtype=bool), [[1.5, 1.5]], clearance=0.14)
    assert "too narrow" in advice(ss.solve(room))
    assert advice(ss.solve(room.replace(clearance=0.17))) == ""


def test_the_world_takes_the_noise_and_the_step_of_a_new_problem():
    loud = ss.Problem(state="x", sigma=1, horizon=9, domain=[-1, 1])
    world = World(loud, Fleet(), 2000, seed=0)
    world.set_problem(loud.replace(sigma=0.05))
    before = world.positions
    world.step(np.zeros((2000, 2)), 1)
    assert (world.positions - before).std() == pytest.approx(0.05, rel=0.05)
    world.set_problem(loud.replace(sigma=0.05, potential="100*x^2"))
    for _ in range(10):
        world.step(np.zeros((2000, 2)), 0.1)
    assert world.positions.std() == pytest.approx(0.05 / 400**0.5, rel=0.1)


def test_a_short_run_still_reaches_a_formation_that_is_held():
    keys = {"state": "x", "sigma": 0.3, "horizon": "stationary", "domain": [-2, 2]}
    problem = ss.Problem(**keys, target_density="exp(-(x-1)^2/0.08)")
    final = ss.simulate(problem, ss.solve(problem), 2000, duration=2).positions[-1]
    assert (np.abs(final - 1) < 0.5).mean() > 0.95


@pytest.mark.parametrize("duration", [3, 20, None])
def test_the_predicted_cost_on_a_map_is_that_of_the_time_flown(solved, duration):
    policy = solved("floor_plan")
    flown = ss.simulate(policy.problem, policy, duration=duration)
    figures = {"mean_cost": flown.costs.mean(), "cost_deviation": 0}
    run = Run(policy.problem, policy, Fleet(), flown.times, flown.positions, figures)
    predicted = summarise(run, forecast=False)["predicted_cost"]
    assert predicted == pytest.approx(flown.costs.mean(), rel=0.06)


@pytest.mark.parametrize(
    ("keys", "moved"), [({}, 1), ({"latency": 0.1}, 0.9), ({"latency": 0.25}, 0.75)]
)
def test_a_latency_is_applied_if_the_fleet_declares_it(keys, moved):
    fleet = Fleet.from_parameters(Fleet.from_parameters({"noise": 0, **keys}).to_parameters())
    problem = ss.Problem(state="x", sigma=1, horizon=1, domain=[-1, 1])
    run = ss.simulate(problem, SimpleNamespace(control=lambda t, x: 0 * x + 1), 1, fleet=fleet)
    assert run.positions[-1] - run.positions[0] == pytest.approx(moved)


def test_routes_keep_within_the_fence(tmp_path):
    free = np.ones((100, 100), dtype=bool)
    free[50, 20:80] = False
    problem = mission(tmp_path, free, [[3.5, 1.5]], clearance=0.2)
    fleet = Fleet(
        drift="emulated", radius=0.1, fence=(0, 5, 1.1, 5), start_poses={"a": (1.5, 1.5, 0)}
    )
    path = ss.simulate(problem, ss.solve(problem), fleet=fleet).positions[:, 0]
    assert (problem.objective.arrived(path[-1:])[0], path[:, 1].max() > 4) == (True, True)


def test_a_turned_map_is_warned_of_under_amcl(tmp_path):
    policy = ss.solve(
        mission(tmp_path, np.ones((60, 60), bool), [[-1, 1]], {"origin": [0, 0, 1.57]})
    )
    assert advise(policy, Fleet()) == []
    assert "AMCL ignores" in advise(policy, Fleet(pose_type="amcl"))[0]
