"""The layout and the docs stay true to the code."""

import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import schrod_swarm as ss
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.problem.files import find_problem
from schrod_swarm.problem.schema import KEYS
from schrod_swarm.ros.launching.graph import NODE_PARAMETERS, Options

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("problem-file", KEYS),
        ("nodes", [entry.name for entry in (*fields(Fleet), *fields(Options))]),
        ("nodes", set(NODE_PARAMETERS) - {"use_sim_time"}),
        ("api", ss.__all__),
    ],
)
def test_every_name_is_documented(page, names):
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    assert [name for name in names if not re.search(rf"`(ss\.)?{name}\b", text)] == []


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text("utf-8")):
            text = (page.parent / target if target else page).read_text("utf-8").lower()
            assert f"# {anchor.replace('-', ' ')}\n" in text, (page, anchor)


def printed_by(page):
    code = (ROOT / page).read_text(encoding="utf-8").split("```python")[1].split("```")[0]
    return subprocess.check_output([sys.executable, "-c", code], text=True).split()


def test_the_released_names_of_a_map_still_answer():
    problem = ss.load_problem(find_problem("floor_plan"))
    assert problem.course.arrived(problem.course.goals).all()
    assert not problem.course.in_wall(problem.course.goals).any()
    assert problem.landscape.sigma == problem.sigma


def test_the_readmes_code_runs():
    assert float(printed_by("README.md")[-1]) == pytest.approx(0.81, abs=0.04)


def test_the_worked_example_adds_a_kind_of_mission():
    assert list(map(float, printed_by("docs/extending.md"))) == pytest.approx([1, 2], abs=0.03)
