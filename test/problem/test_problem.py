import numpy as np
import pytest
import yaml

import schrod_swarm as ss

TEXT = """\
state: [x, y]
parameters: {Q: 1e-1, on: 2}
cost: Q * (x^2 + y^2) / on
sigma: 1
horizon: 4
domain: [[-2, 2], [-pi, pi]]
tolerance: 1e-3
"""
KEYS = {"state": ["x", "y"], "sigma": 0.2, "horizon": 1, "domain": [[-2, 2], [-2, 2]]}


def load(tmp_path, data):
    path = tmp_path / "problem.yaml"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return ss.load_problem(path)


def test_a_file_means_what_it_says(tmp_path):
    problem = load(tmp_path, TEXT)
    assert (problem.state, problem.sigma, problem.tolerance) == (("x", "y"), 1, 1e-3)
    assert problem.domain[1, 1] == np.pi
    assert problem.transform.cost.scalar(np.array([[1.0, 3.0]])) == pytest.approx(0.5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_crlf(tmp_path, encoding):
    assert load(tmp_path, TEXT.replace("\n", "\r\n").encode(encoding)) == load(tmp_path, TEXT)


def test_code_and_dumped_yaml_build_the_same_problem(tmp_path):
    keys = {**KEYS, "domain": [[-2, 2]] * 2, "cost": 3}  # the dump holds an alias
    problem = ss.Problem(**keys)
    assert load(tmp_path, yaml.dump(keys)) == problem == ss.Problem(**problem.to_dict())
    assert ss.Problem(**{**keys, "domain": np.array(keys["domain"])}) == problem


def test_a_problem_is_immutable():
    problem = ss.Problem(**KEYS)
    with pytest.raises(AttributeError, match="replace"):
        problem.sigma = 1
    with pytest.raises(ValueError, match="read-only"):
        problem.domain[0, 0] = 0
    assert (problem.replace(sigma=1).sigma, problem.sigma) == (1, 0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sigam": 1}, "'sigam' is unknown; did you mean 'sigma'"),
        ({"sigma": None}, "sigma: missing; add"),
        ({"sigma": 0}, "sigma: must be positive"),
        ({"sigma": True}, "sigma: got True"),
        ({"sigma": float("nan")}, "sigma: "),
        ({"control_weight": -1}, "control_weight: must be positive"),
        ({"horizon": "forever"}, "horizon: .*'stationary'"),
        ({"domain": [[2, -2], [0, 1]]}, r"domain: \[2, -2\] is reversed"),
        ({"domain": [[0, 1]]}, "domain: give one"),
        ({"state": ["x", "x"]}, "state: .*different"),
        ({"state": ["x", "x"]}, "state: .*different names"),
        ({"parameters": {"x": 1}}, "parameters: 'x' is also"),
        ({"tolerance": 2}, "tolerance: "),
        ({"swarm": {"agent": 3}}, "swarm: .*did you mean 'agents'"),
        ({"swarm": {"agents": 2.5}}, "swarm: agents: .*whole number"),
        ({"swarm": {"rate": 1e10}}, "swarm: rate: .*a second"),
        ({"swarm.agents": 3}, "write 'swarm: {agents"),
        ({"image": "a.pgm", "resolution": 1}, "this is a map"),
        ({"target_density": "logo.png"}, "{image: logo.png}"),
        ({"start": [1, 1]}, "'start_poses' in a fleet file.*'start_density'"),
        ({"max_speed": 1}, "put it in a fleet file"),
        ({"/**": {"ros__parameters": {}}}, "give it as a fleet"),
        ({"cost": lambda x, y: x}, "give its formula as text"),
        ({"k" * 90 + "_end": 1}, "'k{90}_end' is unknown"),
        ({"start_density": "x"}, "start_density: negative"),
        ({"start_density": 0}, "start_density: zero"),
        ({"speed": 1}, "speed: only a map"),
        ({"horizon": "stationary", "terminal_cost": "x"}, "terminal_cost: .*stationary"),
        ({"cost": "1/(x - 0.123456)"}, r"cost: not finite near \(0.1235"),
    ],
)
def test_bad_input_names_the_key(change, message):
    with pytest.raises(ss.ProblemError, match=message):
        ss.Problem(**{**KEYS, **change})


@pytest.mark.parametrize(
    "potential",
    [
        "abs(x - 0.3)",
        "sqrt(x^2 + y^2)",
        "1/((x - 0.123)^2 + (y - 0.7)^2)",
        "log(x + 2)",
        "tan(x)",
        "max(x, y)",
        "exp(exp(exp(x + y)))",
        "1/(x^2 + y^2 - 1)",
    ],
)
def test_a_rough_potential_is_refused(potential):
    with pytest.raises(ss.ProblemError, match=r"^potential: not finite and smooth near"):
        ss.Problem(**KEYS, potential=potential)


@pytest.mark.parametrize(
    "potential",
    [
        "sqrt(x^2 + 1e-6)",
        "1/(x^2 - 2*x*y + y^2 + 0.01)",
        "abs(x + 3)",
        "log(2.01 + sin(x) + cos(y))",
    ],
)
def test_a_near_miss_is_accepted(potential):
    assert ss.Problem(**KEYS, potential=potential).to_dict()["potential"] == potential


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT + "sigma: 2\n", "sigma: repeated on line 8"),
        (TEXT + "swarm: {seed: 1, seed: 2}\n", "seed: repeated"),
        (TEXT + "potential: *x\n", "line 8"),
        (TEXT + "potential: " + "[" * 5000, "nested too deeply"),
        (TEXT + "potential: &a [*a]\n", "potential: too deeply nested"),
        (TEXT.encode() + b"potential: caf\xe9\n", "line 8 is not UTF-8"),
        (TEXT + "#" * 300_000, "larger than 256 KiB"),
        ("", "key: value"),
        (TEXT.replace("sigma: 1", "sigma:1"), "line 4, 'sigma:1'"),
    ],
    ids=range(9),
)
def test_a_bad_file_names_the_place(tmp_path, data, message):
    with pytest.raises(ss.ProblemError, match=message):
        load(tmp_path, data)


def test_an_unknown_example_suggests_a_known_one():
    with pytest.raises(ss.ProblemError, match="did you mean 'two_goals'"):
        ss.load_problem("two_goal")


def test_starts_follow_a_narrow_density():
    problem = ss.Problem(**KEYS, start_density="exp(-((x-1)^2 + y^2) / (2 * 0.02^2))")
    points = problem.start_density.sample(20_000, np.random.default_rng(0))
    assert points.mean(axis=0) == pytest.approx([1, 0], abs=1e-3)
    assert points.std(axis=0) == pytest.approx(0.02, rel=0.03)


def test_a_changed_parameter_reaches_every_key_that_uses_it():
    keys = {"state": "x", "horizon": "T", "sigma": "S", "domain": ["-L", "L"]}
    problem = ss.Problem(**keys, parameters={"T": 1, "S": 0.2, "L": "2*T"})
    longer = problem.replace(parameters={"T": 3, "S": 0.5})
    assert (longer.horizon, longer.sigma, longer.domain.tolist()) == (3, 0.5, [[-6, 6]])
    assert longer.replace(sigma=0.1).replace(parameters={"S": 9}).sigma == 0.1


def test_a_default_follows_the_keys_that_it_comes_from():
    problem = ss.load_problem("floor_plan")
    assert problem.replace(speed=4 * 0.3).sigma == pytest.approx(2 * problem.sigma)
    assert problem.replace(sigma=0.1).replace(speed=1).sigma == 0.1


def test_a_saved_policy_remembers_what_its_user_wrote(tmp_path):
    keys = {"state": "x", "cost": "x^2", "horizon": "T", "sigma": 0.5, "domain": [-1, 1]}
    ss.solve(ss.Problem(**keys, parameters={"T": 1})).save(tmp_path / "p")
    problem = ss.load_policy(tmp_path / "p").problem
    assert problem.replace(parameters={"T": 2}).horizon == 2
    assert (problem.wrote("sigma"), problem.wrote("tolerance")) == (True, False)
