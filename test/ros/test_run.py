import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import schrod_swarm as ss

pytestmark = pytest.mark.usefixtures("domain")


def start(*words):
    command = [sys.executable, "-m", "schrod_swarm", "run", *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def run(*words):
    with start(*words, "--json") as process:
        try:
            out, log = process.communicate(timeout=300)
        finally:
            process.terminate()
    assert process.returncode == 0, log
    assert "Traceback" not in log
    return json.loads(out)


@pytest.mark.parametrize(
    ("name", "agents", "more"),
    [
        ("two_goals", 40, ["--processes", 2]),
        ("two_goals", 5000, ["--processes", 2]),
        ("unstable_cubic", 3, []),
        ("wind_field", 3, []),
        ("floor_plan", 3, ["--batched"]),
    ],
)
def test_lockstep_gives_the_trajectories_of_simulate(solved, tmp_path, name, agents, more):
    drawn = agents == 40
    summary = run(name, "--agents", agents, "--seed", 7, *more, *["--out", tmp_path] * drawn)
    expected = ss.simulate(solved(name).problem, solved(name), agents, 7)
    np.testing.assert_allclose(summary["final_positions"], expected.positions[-1], atol=1e-9)
    assert summary["mean_cost"] == pytest.approx(expected.costs.mean(), rel=1e-9)
    if drawn:
        crossed = np.load(tmp_path / "trajectories.npz")
        np.testing.assert_allclose(crossed["positions"], expected.positions, atol=1e-9)
        assert summary["forecast_distance"] < summary["forecast_bound"]
        assert (tmp_path / "swarm.png").exists()


@pytest.mark.parametrize("more", [[], ["--batched"]])
def test_a_fleet_of_wheeled_robots_whose_odometry_starts_at_zero(solved, more):
    policy = solved("two_goals")
    expected = ss.simulate(policy.problem, policy, fleet=ss.load_fleet("turtlebot3"))
    summary = run("two_goals", "--fleet", "turtlebot3", *more)
    np.testing.assert_allclose(summary["final_positions"], expected.positions[-1], atol=1e-6)


def test_local_mode_costs_what_the_table_does(solved):
    expected = ss.simulate(solved("two_goals").problem, solved("two_goals")).costs.mean()
    assert run("two_goals", "--mode", "local")["mean_cost"] == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_local_mode_may_relax_a_tolerance_that_nobody_wrote():
    summary = run("room", "--mode", "local", "--agents", 2)
    assert summary["mean_cost"] == pytest.approx(summary["predicted_cost"], rel=0.1)


@pytest.mark.parametrize("mode", ["table", "local"])
def test_real_time(solved, mode):
    summary = run("two_goals", "--real-time", "--agents", 8, "--mode", mode)
    expected = ss.simulate(solved("two_goals").problem, solved("two_goals"), 8).costs.mean()
    assert summary["mean_cost"] == pytest.approx(expected, rel=0.2)


def test_poses_that_come_once_a_second_are_not_stale(tmp_path):
    keys = {"state": "x", "cost": "x^2/8", "sigma": 0.1, "horizon": 5, "domain": [-3, 3]}
    problem = ss.Problem(**keys, swarm={"rate": 1, "agents": 4})
    (tmp_path / "slow.yaml").write_text(json.dumps(problem.to_dict()))
    expected = ss.simulate(problem, ss.solve(problem)).costs.mean()
    found = run(tmp_path / "slow.yaml", "--real-time")["mean_cost"]
    assert found < 1.8 * expected  # with no control it is over twice that


@pytest.fixture
def flying(tmp_path):
    """A long run that has started, and its children by executable."""
    keys = ss.load_problem("unstable_cubic").replace(swarm={"agents": 3, "duration": 600}).to_dict()
    (tmp_path / "long.yaml").write_text(json.dumps(keys))
    with start(tmp_path / "long.yaml", "--real-time") as process:
        assert any("has started" in line for line in process.stderr)
        ids = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        yield process, {Path(f"/proc/{i}/cmdline").read_text().split("\0")[3]: int(i) for i in ids}
        process.terminate()


def alive(children):
    found = []
    for pid in children.values():
        with contextlib.suppress(OSError):
            found += [pid] * (") Z " not in Path(f"/proc/{pid}/stat").read_text())
    return found


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_ends_every_process(flying, number):
    process, children = flying
    process.send_signal(number)
    log = process.communicate(timeout=30)[1]
    assert (process.returncode, len(children), alive(children)) == (130, 4, [])
    assert "Traceback" not in log


def test_nodes_do_not_outlive_a_killed_run(flying):
    process, children = flying
    process.kill()
    process.communicate(timeout=30)  # the pipe closes when the last node has ended
    time.sleep(0.5)
    assert alive(children) == []


def test_a_node_that_dies_fails_the_run(flying):
    process, children = flying
    os.kill(children["swarm_controller"], signal.SIGKILL)
    log = process.communicate(timeout=30)[1]
    assert (process.returncode, alive(children)) == (1, [])
    assert "swarm_controller_0 was killed by signal 9" in log


def test_a_second_run_in_the_domain_is_refused(flying):
    with start("two_goals") as second:
        assert "set ROS_DOMAIN_ID" in second.communicate(timeout=30)[1]
    assert flying[0].poll() is None


def test_the_planner_refuses_an_unstable_design(tmp_path):
    keys = ss.load_problem("double_well").replace(
        horizon="stationary", terminal_cost=0, potential=0, cost="-x^2"
    )
    (tmp_path / "bad.yaml").write_text(json.dumps(keys.to_dict()))
    with start(tmp_path / "bad.yaml") as process:
        assert "stability condition A1" in process.communicate(timeout=90)[1]
    assert process.returncode == 2


def test_a_controller_loads_no_solver_or_plotting_library():
    code = "import sys, schrod_swarm.ros.nodes.controller; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "matplotlib", "sympy", "PIL", "tqdm"} & set(loaded)


def test_a_node_that_hangs_in_its_shutdown_still_ends():
    """`sum` over a range holds the GIL and checks no signal, as the middleware's hang does."""
    code = """
from schrod_swarm.ros.runtime import SwarmNode, serve
class Stuck(SwarmNode):
    def __init__(self, name):
        super().__init__(name)
        self.finished = True
    def before_shutdown(self):
        sum(range(10**12))
serve("stuck", Stuck)
"""
    assert subprocess.run([sys.executable, "-c", code], timeout=30).returncode == -signal.SIGALRM


def test_the_first_mission_works_when_it_is_pasted(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "first-mission.md").read_text(encoding="utf-8")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    for block in (text.split("```")[0] for text in page.split("```sh")[1:]):
        endless = "--console" in block  # its reader ends it with Ctrl-C
        script = f'schrod-swarm() {{ {"exec" * endless} python3 -m schrod_swarm "$@"; }}{block}'
        with subprocess.Popen(
            ["bash", "-ec", script], cwd=tmp_path, stdout=subprocess.PIPE
        ) as shell:
            try:
                if endless:
                    assert b"http://127.0.0.1" in shell.stdout.readline()
                    shell.send_signal(signal.SIGINT)
                shell.communicate(timeout=400)
            finally:
                shell.terminate()
        assert shell.returncode == 0, block
    found = {p.parent.name: json.loads(p.read_text()) for p in tmp_path.glob("out/*/summary.json")}
    assert found["ring_ros"]["mean_cost"] == pytest.approx(found["ring"]["mean_cost"])
    assert found["gather"]["arrived"] == 12
    x, y = np.transpose(found["letter"]["final_positions"])
    assert ((np.abs(x) < 0.25) | (y > 0.3)).mean() > 0.97
