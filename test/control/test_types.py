"""Robots of several types on one floor."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from drawings import mixed_floor
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist

import schrod_swarm as ss
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.loop import ControlLoop
from schrod_swarm.ros.launching.graph import Options, simulated

PALLET = {"radius": 0.45, "max_speed": 0.3, "agents": ["p0", "p1"]}


def least_gap(problem, fleet, positions):
    radii, floor = fleet.radii(fleet.names), problem.objective.floor
    walls = cKDTree(floor.wall_surface).query(positions)[0] - floor.map.resolution / 2 - radii
    pairs = (radii[:, None] + radii)[np.triu_indices(len(radii), 1)]
    return min(walls.min(), min((pdist(x) - pairs).min() for x in positions))


@pytest.mark.slow
@pytest.mark.parametrize("drive", ["differential", "holonomic"])
def test_each_drives_at_its_own_speed_and_only_the_small_use_the_narrow_door(drive):
    problem, parameters = mixed_floor()
    fleet = Fleet.from_parameters({**parameters, "drive": drive})
    flown = ss.simulate(problem, ss.solve(problem), fleet=fleet)
    assert flown.not_arrived == {}
    assert least_gap(problem, fleet, flown.positions) >= 0
    speeds = np.linalg.norm(np.diff(flown.positions, axis=0), axis=2).max(axis=0) / problem.period
    assert speeds == pytest.approx([0.6, 0.6, 0.6, 0.3, 0.3], rel=0.02)
    at_wall = np.abs(flown.positions[..., 0] - 7).argmin(axis=0)
    assert (flown.positions[at_wall, range(5), 1] < 4).tolist() == [True] * 3 + [False] * 2


def test_a_wide_robot_with_no_wide_door_says_that_it_is_blocked():
    problem, parameters = mixed_floor(wide_door=False)
    flown = ss.simulate(
        problem, ss.solve(problem), fleet=Fleet.from_parameters(parameters), duration=40
    )
    assert sorted(flown.not_arrived) == ["p0", "p1"]
    assert all("out of time" not in reason for reason in flown.not_arrived.values())


def test_types_are_read_as_ros_spells_them_and_written_back():
    flat = {"radius": 0.18, "latency": 0.1, **{f"types.pallet.{k}": v for k, v in PALLET.items()}}
    fleet = Fleet.from_parameters(flat)
    assert fleet.radii(["a", "p1"]).tolist() == [0.18, 0.45]
    assert fleet.of(["p0"]).max_speed == 0.3
    assert fleet.of(["p0"]).declared_latency == 0.1
    assert Fleet.from_parameters(yaml.safe_load(yaml.safe_dump(fleet.to_parameters()))) == fleet


def test_types_alone_name_the_robots():
    fleet = Fleet.from_parameters({"types": {"pallet": PALLET}})
    problem = mixed_floor()[0].replace(teams=None, goals=[[3, 3]])
    assert fleet.named_for(problem).names == ("p0", "p1")
    assert fleet.named_for(problem, 3).radii(["p0", "p1", "robot_0"]).tolist() == [0.45] * 3
    with pytest.warns(UserWarning, match="the types name p1, which the fleet lacks"):
        replace(fleet, agents=("p0", "pl")).named_for(problem)


@pytest.mark.parametrize(
    ("types", "words"),
    [
        (["pallet"], "types: got"),
        ({"a b": PALLET}, "is no name"),
        ({"pallet": 3}, "types: pallet"),
        ({"pallet": {"radius": 0.4}}, "'agents' is missing"),
        ({"pallet": {**PALLET, "radios": 1}}, "radius"),
        ({"pallet": {**PALLET, "max_speed": None}}, "types: pallet: max_speed: it has no value"),
        ({"pallet": {**PALLET, "max_speed": -1}}, "types: pallet: max_speed"),
        ({"pallet": {**PALLET, "fence": [0, 1, 0, 1]}}, "all robots share it"),
        ({"pallet": {**PALLET, "allow_reverse": False}}, "types: pallet: allow_reverse"),
        ({"pallet": {"agents": ["p0"]}}, "give it a 'radius'"),
        ({"a": PALLET, "b": PALLET}, "p0 is of 2 types"),
    ],
)
def test_a_bad_type_is_refused_by_name(types, words):
    with pytest.raises(ss.ProblemError, match=words):
        Fleet.from_parameters({"types": types})


def test_a_controller_flies_one_type_and_the_graph_gives_each_its_own(tmp_path):
    problem, parameters = mixed_floor()
    with pytest.raises(ss.ProblemError, match="s0 and p0 are of different types"):
        ControlLoop(Fleet.from_parameters(parameters), ("s0", "p0"), 0)
    for name, keys in (("problem", problem.to_dict()), ("fleet", parameters)):
        (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(keys))
    files = {name: str(tmp_path / f"{name}.yaml") for name in ("problem", "fleet")}
    graph = simulated(Options(**files, lockstep="true", out=str(tmp_path)))
    hosts = [process.parameters for process in graph if process.executable == "swarm_controller"]
    assert [host["agents"] for host in hosts] == [["s0", "s1", "s2"], ["p0", "p1"]]
    assert not any(host["lockstep"] for host in hosts)
