"""A large swarm's messages fit in the shared memory of their senders."""

from pathlib import Path

import pytest

from schrod_swarm.ros.launching import graph, transport

AGENTS = 50_000


@pytest.fixture(autouse=True)
def no_profile_of_the_users(monkeypatch, tmp_path):
    for kind in ("FASTRTPS", "FASTDDS"):
        monkeypatch.delenv(f"{kind}_DEFAULT_PROFILES_FILE", raising=False)
    monkeypatch.delenv("FASTDDS_BUILTIN_TRANSPORTS", raising=False)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("executable", ["swarm_simulator", "swarm_controller"])
def test_fast_dds_takes_the_profile(lab, monkeypatch, executable):
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_fastrtps_cpp")
    processes = graph.simulated(graph.Options(agents=str(AGENTS), processes="1"))
    process = next(p for p in processes if p.executable == executable)
    child = lab.launch(process)
    lab.until(lambda: process.name in lab.node.get_node_names())
    sizes = []
    for line in Path(f"/proc/{child.pid}/maps").read_text().splitlines():
        if "/dev/shm/" in line:
            low, high = (int(address, 16) for address in line.split()[0].split("-"))
            sizes.append(high - low)
    assert max(sizes) > 3 * 24 * AGENTS
    assert "PROFILES_FILE" not in lab.logs[0].read_text()  # Kilted warns of the old name


@pytest.mark.parametrize(
    "variable",
    [
        "FASTRTPS_DEFAULT_PROFILES_FILE",
        "FASTDDS_DEFAULT_PROFILES_FILE",
        "FASTDDS_BUILTIN_TRANSPORTS",
    ],
)
def test_the_users_variables_are_left_alone(monkeypatch, tmp_path, variable):
    monkeypatch.setenv(variable, "theirs")
    assert transport.make_room(10**7, tmp_path / "ours.xml") == {}


def test_a_profile_in_the_folder_and_a_small_swarm_are_left_alone(tmp_path):
    assert transport.make_room(10**5, tmp_path / "ours.xml") == {}
    assert transport.make_room(10**7, tmp_path / "ours.xml") != {}
    (tmp_path / "DEFAULT_FASTDDS_PROFILES.xml").touch()
    assert transport.make_room(10**7, tmp_path / "ours.xml") == {}
