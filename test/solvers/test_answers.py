"""Ordinary problems on which an answer could be wrong and look right, against known values."""

import time
import warnings

import numpy as np
import pytest
from generated import Generated, generate, judge
from oracles import DATA, points_in, relative_rms
from plain_solver import plain_answer
from scipy.special import jn_zeros, logsumexp
from scipy.stats import ncx2, norm

import schrod_swarm as ss
from schrod_swarm.numerics.request import SolveRequest
from schrod_swarm.solvers.endless import contest

pytestmark = pytest.mark.filterwarnings("ignore:the default tolerance")


def case(name, **keys):
    return ss.load_problem(DATA / "answers" / f"{name}.yaml").replace(**keys)


def solve(problem):
    return ss.solve(problem, progress=False)


def sum_of(costs, key="cost", drifts=None, **shared):
    """Independent states on [−1, 1], each with a formula in `$`."""
    names, drifts = "xyz"[: len(costs)], drifts or []

    def keys(axes):
        def named(formulas):
            return [formulas[k].replace("$", names[k]) for k in axes]

        layout = {"state": [names[k] for k in axes], "domain": [[-1, 1]] * len(axes)}
        drift = {"drift": named(drifts)} if drifts else {}
        return {**layout, key: " + ".join(named(costs)), **drift, **shared}

    return Generated(keys(range(len(costs))), [keys([k]) for k in range(len(costs))], set())


@pytest.mark.parametrize(
    ("name", "value", "control"),
    [
        ("corridor", (0, 0.2373), (0.9, -2.10)),
        ("corridor_with_drift", (0, 0.1367), (0.9, -1.841)),
        ("cost_past_the_edge", (0.9, 0.1364), (0.9, -0.3373)),
        ("soft_corridor", (0, 0.15344), (0.9, -0.7983)),
        ("rival_docks", (-1, 1.929), (-0.5, 1.405)),
    ],
)
def test_known_values_in_one_state(name, value, control):
    policy, [(plain, _)] = solve(case(name)), plain_answer(case(name))
    assert policy.value(0, value[:1]) == pytest.approx(value[1], rel=0.01)
    assert policy.control(0, control[:1]) == pytest.approx(control[1:], rel=0.02)
    assert np.interp(value[0], plain.places, plain.value) == pytest.approx(value[1], rel=3e-3)
    assert np.interp(control[0], plain.places, plain.control) == pytest.approx(control[1], rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [7, 58, 71, 84, 105, 114, 127, 132, 145, 152, 156, 373, 488, 215, 588]
)
def test_generated_problems_are_within_three_times_their_estimates(seed):
    verdict = judge(generate(seed))
    assert verdict.refusal == ""
    assert verdict.excess < 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        sum_of(["100*(abs($)>1)", "30*($>1.1)"], sigma=0.5, horizon=2),
        sum_of(["2*($>1)", "$^2", "3*($<-1)"], "terminal_cost", sigma=0.4, horizon=1),
        sum_of(["60*(abs($)>1)"], sigma=0.5, horizon="stationary"),
        sum_of(["300*(abs($-1.15)<0.004)"], sigma=0.5, horizon=1),
        sum_of(["$^2 + 200*exp(-(($-1.1)/0.004)^2)"], sigma=0.5, horizon=1, time_limit=2),
        sum_of(["$^2 + 40*($>1)"], drifts=["0.4 - 0.1*$"], sigma=0.5, horizon="stationary"),
    ],
    ids=["2-D", "3-D", "for ever", "thin wall", "thin post", "wind"],
)
def test_costs_at_and_beyond_the_edge_count(problem):
    verdict = judge(problem)
    assert verdict.refusal == ""
    assert verdict.excess < 3
    assert verdict.errors[0] < 0.03


@pytest.mark.slow
def test_a_wall_on_the_edge_counts_with_unequal_noise():
    keys = {"cost": "50*(abs(x)>1)", "horizon": 1}
    [(truth, _)] = plain_answer(ss.Problem(state="x", sigma=0.5, domain=[-1, 1], **keys))
    unequal = {"sigma": [0.5, 0.25], "control_weight": [1, 4], "domain": [[-1, 1]] * 2}
    policy = solve(ss.Problem(state=["x", "y"], **unequal, **keys))
    x = points_in(policy.problem)
    error = relative_rms(policy.value(0, x), np.interp(x[:, 0], truth.places, truth.value))
    assert error < min(0.05, 3 * policy.value_error_estimate)


@pytest.mark.slow
def test_a_wall_on_the_edge_counts_with_inertia():
    keys = {"drift": ["v", "0"], "sigma": [0, 0.5], "horizon": 1, "domain": [[-1, 1]] * 2}
    policy = solve(ss.Problem(state=["x", "v"], terminal_cost="2*(x>1)", time_limit=8, **keys))
    x = points_in(policy.problem)
    truth = -0.25 * np.log1p(np.expm1(-8) * norm.cdf((x.sum(axis=1) - 1) / (0.5 / 3**0.5)))
    assert relative_rms(policy.value(0, x), truth) < min(0.1, 3 * policy.value_error_estimate)


@pytest.mark.slow
def test_a_wall_on_the_edge_counts_in_a_game():
    problem = case("corridor_with_drift").to_dict() | {"horizon": 1}
    problem = ss.Problem(**{key: problem[key] for key in ("state", "sigma", "horizon", "domain")})
    [(truth, _)] = plain_answer(problem.replace(cost="20*(abs(x)>1)"))
    policy = solve(problem.replace(cost="20*(abs(x)>1) + 1e-5*density", time_limit=10))
    x = np.linspace(-0.9, 0.9, 50)[:, None]
    assert relative_rms(policy.value(0, x), np.interp(x[:, 0], truth.places, truth.value)) < 0.03


def test_hard_walls_alone_are_certified():
    found = ss.certify(case("corridor", horizon="stationary", cost="1e4*(abs(x)>1)"))
    assert found.stable
    assert found.a1 == "refuted"
    assert found.average_cost == pytest.approx(0.5**4 * np.pi**2 / 8, rel=0.02)


def test_a_channel_that_leads_out_is_still_refused():
    keys = {"state": ["x", "y"], "sigma": 0.5, "horizon": "stationary", "domain": [[-1, 1]] * 2}
    with pytest.raises(ss.ProblemError, match="A1"):
        solve(ss.Problem(**keys, cost="100*(abs(x)>1)"))


@pytest.mark.filterwarnings("ignore:the decay rate")
def test_the_rival_docks_have_their_average_cost(tmp_path):
    solve(case("rival_docks")).save(tmp_path / "p")
    assert ss.load_policy(tmp_path / "p").average_cost == pytest.approx(0.01499, rel=2e-3)
    assert ss.certify(case("rival_docks")).average_cost == pytest.approx(0.01499, rel=0.02)


def discs(floor):
    """A small disc, and a larger one with a dearer floor. Noise costs λσ²j²/(2r²) in each."""
    cost = f"200 - 200*((x+1)^2+y^2 < 0.3^2) - {200 - floor}*((x-1)^2+y^2 < 0.4^2)"
    keys = {"state": ["x", "y"], "sigma": 0.2, "horizon": "stationary"}
    return ss.Problem(**keys, cost=cost, domain=[[-2, 2], [-1, 1]])


DISC_LEVELS = 0.2**4 * jn_zeros(0, 1) ** 2 / (2 * (np.array([0.3, 0.4]) + 0.2**2 / 20) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(("share", "side"), [(0.6, 1), (1.4, -1)])
def test_discs_are_ranked_with_the_cost_of_their_noise(share, side):
    problem = discs(share * (DISC_LEVELS[0] - DISC_LEVELS[1]))
    ranking = contest(SolveRequest.of(problem))
    assert ranking.ties == []
    assert ranking.kept == pytest.approx(np.array([[side, 0]]), abs=0.01)
    assert np.sign(solve(problem.replace(time_limit=10)).control(0, [-0.3 * side, 0])[0]) == side


@pytest.mark.parametrize("drift", [{}, {"drift": ["-0.01*x"]}])
def test_wells_that_cannot_be_told_apart_are_named(drift):
    problem = case("rival_docks", cost="1-(abs(x+1)<0.3)-(abs(x-1)<0.3)+0.01*x^2", **drift)
    with pytest.warns(UserWarning, match=r"wells near \(-?0\.97.*cannot tell which is better"):
        policy = solve(problem)
    assert np.sign(policy.control(0, [[-0.5], [0.5]])).tolist() == [[-1], [1]]


def test_a_narrow_well_in_twenty_states_is_found():
    found = ss.local_policy(case("narrow_well_20d")).estimate(0, np.zeros(20))
    assert found.value == pytest.approx(0.16217, rel=0.05)
    assert found.value == pytest.approx(0.16217, abs=3 * found.value_error + 1e-5)


def many(dimension, **keys):
    names = [f"x{k}" for k in range(dimension)]
    centre = np.random.default_rng(dimension).normal(0, 0.5, dimension).round(2)
    squares = [f"({x}-({c}))^2" for x, c in zip(names, centre)]
    parts = {"near": "(" + "+".join(squares) + ")", "home": "(" + "^2+".join(names) + "^2)"}
    parts["product"] = "*".join(f"exp(-{square}/0.02)" for square in squares)
    keys = {key: text.format(**parts) for key, text in keys.items()}
    return ss.Problem(state=names, sigma=1, horizon=1, domain=[[-3, 3]] * dimension, **keys), centre


@pytest.mark.parametrize("well", ["exp(22-{near}/0.02)", "exp(22)*{product}"])
def test_narrow_wells_are_found_however_they_are_written(well):
    problem, centre = many(8, terminal_cost=f"-log({well} + exp(-{{home}}/2))")
    narrow = 22 + 4 * np.log(0.01 / 1.01) - centre @ centre / 2.02
    found = ss.local_policy(problem).estimate(0, np.zeros(8))
    assert found.value == pytest.approx(-logsumexp([narrow, 4 * np.log(0.5)]), abs=0.03)


@pytest.mark.parametrize("side", ["({x} > {c} - 0.2)*({x} < {c} + 0.2)", "abs({x} - ({c}))"])
def test_a_small_box_is_found_or_warned_of(side):
    problem, centre = many(10, terminal_cost="0")
    sides = [side.format(x=x, c=c) for x, c in zip(problem.state, centre)]
    box = f"(max({', '.join(sides)}) < 0.2)" if side.startswith("abs") else "*".join(sides)
    truth = -np.log1p(np.expm1(24) * np.prod(norm.cdf(centre + 0.2) - norm.cdf(centre - 0.2)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        found = ss.local_policy(problem.replace(terminal_cost=f"-24*{box}")).estimate(0, [0] * 10)
    assert truth < -3
    assert caught or found.value == pytest.approx(truth, abs=4 * found.value_error)


def test_a_small_hard_ball_is_found_or_warned_of():
    problem, centre = many(8, terminal_cost="-25*({near} < 0.2^2)")
    truth = -np.log1p(np.expm1(25) * ncx2.cdf(0.04, 8, centre @ centre))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        found = ss.local_policy(problem).estimate(0, np.zeros(8))
    assert truth < -3
    assert caught or found.value == pytest.approx(truth, abs=4 * found.value_error)


def share_on_the_right(policy):
    return policy.stationary_density(np.linspace(0, 3, 3001)[:, None]).sum() / 1000


@pytest.mark.parametrize(
    ("start", "side"), [("exp(-(x-1)^2/0.1)", 1), ("exp(-(x+1)^2/0.1)", -1), ("exp(-0.07*x)", -1)]
)
def test_a_game_settles_on_the_side_where_it_starts(start, side):
    with pytest.warns(UserWarning, match="several equilibria"):
        policy = solve(case("broken_symmetry", start_density=start))
    assert share_on_the_right(policy) == pytest.approx(0.5 + side * 0.485, abs=2e-3)
    assert policy.average_cost == pytest.approx(0.15514, rel=1e-3)


def test_an_even_start_leaves_the_unstable_equilibrium():
    with pytest.warns(UserWarning, match="several equilibria"):
        policy = solve(case("broken_symmetry", start_density="1"))
    assert abs(share_on_the_right(policy) - 0.5) == pytest.approx(0.485, abs=2e-3)


@pytest.mark.filterwarnings("error")
def test_a_weak_attraction_has_one_equilibrium_and_no_warning():
    policy = solve(case("broken_symmetry", cost="(x^2-1)^2 - 0.02*density"))
    assert share_on_the_right(policy) == pytest.approx(0.5, abs=2e-3)


@pytest.mark.slow
def test_a_game_just_past_its_critical_strength_is_solved():
    with pytest.warns(UserWarning, match="several equilibria"):
        policy = solve(case("broken_symmetry", cost="(x^2-1)^2 - 0.135*density"))
    assert 0.55 < share_on_the_right(policy) < 0.8


@pytest.mark.slow
@pytest.mark.parametrize("start", ["exp(-x^2/0.1)", "exp(-(x+0.1)^2/0.1)"])
def test_a_game_with_a_horizon_breaks_its_symmetry_too(start):
    keys = {"cost": "(x^2-1)^2 - density", "horizon": 6, "start_density": start}
    with pytest.warns(UserWarning, match="several equilibria"):
        policy = solve(case("broken_symmetry", **keys))
    halfway = ss.simulate(policy.problem, policy, 1000).positions[30]
    assert abs(np.mean(halfway > 0) - 0.5) > 0.3


@pytest.mark.slow
def test_a_metastable_drift_settles():
    policy = solve(case("metastable_drift"))
    assert policy.average_cost == pytest.approx(2.628e-4, rel=0.01)
    assert policy.value(0, [-1]) - policy.value(0, [1]) == pytest.approx(1.590, rel=0.01)


@pytest.mark.parametrize("keys", [{}, {"tolerance": 0.01}])
def test_a_bridge_that_splits_meets_its_tolerance(keys):
    policy = solve(problem := case("split_bridge", **keys))
    assert policy.error_estimate <= problem.tolerance
    assert policy.error_region == "domain"
    assert policy.control(0, [[0], [0.3]])[:, 0] == pytest.approx([-1.4443, 1.5363], rel=0.025)


@pytest.mark.slow
def test_a_cart_holds_its_pole(tmp_path):
    solve(case("cart_pole")).save(tmp_path / "p")
    policy = ss.load_policy(tmp_path / "p")
    assert policy.average_cost == pytest.approx(0.37328, rel=1e-4)
    assert policy.value(0, [0, 0, 0.1, 0]) == pytest.approx(0.9901, rel=1e-3)
    assert policy.control(0, [0, 0, 0.1, 0])[1] == pytest.approx(3.5318, rel=1e-4)


@pytest.mark.slow
def test_a_quiet_bridge_says_where_its_estimate_holds(tmp_path):
    with pytest.warns(UserWarning, match="hold only where the swarm is"):
        solve(case("skewed_quiet_bridge", time_limit=12)).save(tmp_path / "p")
    policy = ss.load_policy(tmp_path / "p")
    assert policy.error_region == "swarm"
    truth = np.array([[2, 0.3], [1.7205, 0.1118]])
    assert policy.control(0, [[-1, 0], [-0.5, 0.3]]) == pytest.approx(truth, rel=0.05)


@pytest.mark.parametrize("name", ["two_goals", "room", "pendulum", "crowd", "word", "floor_plan"])
def test_the_clock_ends_a_solve_that_is_slower_than_predicted(name, monkeypatch):
    """By this clock every step of every loop takes a minute."""
    steps = []
    for clock in ("monotonic", "process_time"):
        monkeypatch.setattr(time, clock, lambda: 60.0 * len(steps))
    problem = ss.load_problem(name)
    with pytest.raises(ss.ProblemError, match="time_limit ran out"):
        ss.solve(problem.replace(time_limit=50), progress=lambda *step: steps.append(step))
    assert len(steps) <= 2
