import json
import subprocess
import sys

import pytest
from PIL import Image

import schrod_swarm as ss
from schrod_swarm.problem.files import example_names, find_problem


@pytest.fixture
def cli(tmp_path):
    def call(*words, status=0):
        command = [sys.executable, "-m", "schrod_swarm", *map(str, words)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout) if "--json" in words else done.stdout + done.stderr

    return call


@pytest.mark.slow
@pytest.mark.parametrize("name", example_names())
def test_every_example_flies_and_is_drawn(cli, tmp_path, name):
    summary = cli("simulate", name, "--out", "out", "--json")
    assert (
        len(summary["final_positions"]) == summary["agents"] == ss.load_problem(name).swarm.agents
    )
    assert summary["mean_cost"] == pytest.approx(summary["predicted_cost"], rel=0.15)
    assert summary == json.loads((tmp_path / "out/summary.json").read_text())
    with (
        Image.open(tmp_path / "out/swarm.gif") as gif,
        Image.open(tmp_path / "out/swarm.png") as png,
    ):
        assert gif.n_frames > 20
        assert len(png.convert("RGB").getcolors(10**6)) > 100


@pytest.mark.slow
def test_a_swarm_that_leaves_the_domain_is_reported_and_drawn(cli, tmp_path):
    (tmp_path / "p.yaml").write_text(
        "state: x\ncost: (x-5)^2\nsigma: 0.3\nhorizon: 3\ndomain: [-2, 2]"
    )
    assert "left the domain  40" in cli("simulate", "p.yaml", "--out", "out")
    assert (tmp_path / "out/swarm.png").exists()


@pytest.mark.slow
def test_plan_saves_a_policy_and_warns_of_a_slow_fleet(cli, tmp_path):
    assert "warning: the plan needs" in cli("plan", "two_goals", "-o", "p", "--fleet", "turtlebot3")
    assert ss.load_policy(tmp_path / "p").problem == ss.load_problem("two_goals")


def test_plan_does_not_overwrite_its_problem(cli, tmp_path):
    (tmp_path / "p.yaml").write_text(text := find_problem("double_well").read_text())
    assert "problem file itself" in cli("plan", "p.yaml", "-o", "p.yaml", status=2)
    assert (tmp_path / "p.yaml").read_text() == text


@pytest.mark.slow
def test_check_gives_the_certificate(cli):
    assert "add 0.00156 to the cost" in cli("check", "unstable_cubic")
    assert cli("check", "unstable_cubic", "--json")["stable"] is True
    assert cli("check", "floor_plan", "--json")["reachable_cells"] > 0


@pytest.mark.parametrize("command", ["check", "plan", "simulate", "run"])
def test_bad_input_is_one_line_and_status_2(cli, tmp_path, command):
    (tmp_path / "p.yaml").write_text(
        "state: [x]\nsigma: 1\nhorizon: 1\ndomain: [0, 1]\ncost: 9^9^9^9"
    )
    [line] = cli(command, "p.yaml", status=2).splitlines()
    assert line.startswith("error: p.yaml: cost: ")


@pytest.mark.parametrize("words", [["--agents", "0"], ["--seed", "-1"], ["--out", "/dev/null/x"]])
def test_bad_flags(cli, words):
    assert cli("simulate", "two_goals", *words, status=2).startswith(f"error: {words[0][2:]}: ")


@pytest.mark.parametrize(
    ("words", "key"),
    [
        ("console --port 99999", "--port"),
        ("status --namespace 1st", "namespace"),
        ("run two_goals --port 8080", "--host, --port"),
    ],
)
def test_bad_flags_of_the_console(cli, words, key):
    assert cli(*words.split(), status=2).startswith(f"error: {key}: ")


@pytest.mark.slow
def test_the_papers_figures(cli, tmp_path):
    first = cli("paper", "--out", ".", "--json")["unstable_cubic"]
    assert first["decay_rate_from_forecast"] == pytest.approx(first["decay_rate"], rel=0.02)
    assert first["forecast_distance"] < 0.01
    assert {"stabilisation.png", "swarm.png"} <= {path.name for path in tmp_path.iterdir()}
