import numpy as np
import pytest
from drawings import clutter, mission, serpentine, write_map
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

import schrod_swarm as ss
from schrod_swarm.control.controller import SwarmController
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.control.robots import Robots
from schrod_swarm.control.status import Status


def shortest_paths(navigation):
    """Dijkstra over eight neighbours, on the cells that have the clearance."""
    grid = navigation.floor.map
    mask = (
        ndimage.distance_transform_edt(np.pad(navigation.floor.free, 1)) * grid.resolution
        >= max(navigation.floor.clearance, 1e-6) - 1e-9
    )
    nodes, width = np.flatnonzero(mask), mask.shape[1]
    graph = sparse.csr_matrix((mask.size, mask.size))
    for step, length in ((1, 1), (width, 1), (width + 1, 2**0.5), (width - 1, 2**0.5)):
        joined = nodes[mask.ravel()[nodes + step]]
        graph += sparse.csr_matrix(
            (np.full(len(joined), length), (joined, joined + step)), graph.shape
        )
    goals = nodes[
        cdist(grid.to_world(np.argwhere(mask) - 1), navigation.goals).min(axis=1)
        <= navigation.goal_radius
    ]
    lengths = dijkstra(graph, directed=False, indices=goals, min_only=True)
    return lengths.reshape(mask.shape)[1:-1, 1:-1] * grid.resolution


def check_swarm(problem):
    policy, navigation = ss.solve(problem), problem.objective
    for noise in (None, 0):
        run = ss.simulate(problem, policy, agents=200, noise=noise)
        arrived = np.array([navigation.arrived(x) for x in run.positions])
        assert arrived[-1].mean() >= 0.99
        assert not navigation.floor.in_wall(run.positions.reshape(-1, 2)).any()
    assert run.wall_contacts == 0
    steps = np.linalg.norm(np.diff(run.positions, axis=0), axis=2)
    shortest = navigation.floor.map.look_up(shortest_paths(navigation), run.positions[0], np.nan)
    assert (steps * ~arrived[:-1]).sum(axis=0).mean() < 1.2 * shortest.mean()
    assert steps[~arrived[:-1]] * 10 == pytest.approx(navigation.speed, rel=0.02)
    return policy, run


@pytest.mark.slow
def test_the_floor_plan_example():
    policy, run = check_swarm(ss.load_problem("floor_plan"))
    navigation = policy.problem.objective
    assert (
        navigation.floor.map.look_up(
            navigation.floor.wall_distance, run.positions.reshape(-1, 2), 0
        ).min()
        >= 0.2 - 1e-9
    )
    assert run.costs.mean() == pytest.approx(policy.value(0, run.positions[0]).mean(), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "clearance"), [(0, 0.15), (1, 0.1), (2, 0.25), (3, 0.05)])
def test_clutter_has_no_local_minima(tmp_path, seed, clearance):
    check_swarm(mission(tmp_path, clutter(seed), [[3.5, 3.5]], clearance=clearance))


def test_a_turned_map(tmp_path):
    check_swarm(mission(tmp_path, clutter(4), [[-3.5, 3.5]], {"origin": [0, 0, np.pi / 2]}))


@pytest.mark.slow
def test_a_large_map_is_coarsened_and_keeps_its_narrowest_door(tmp_path):
    free = np.ones((500, 500), dtype=bool)
    free[250, :] = False
    free[250, 101:120] = True  # only its middle cell has the clearance
    problem = mission(tmp_path, free, [[1, 9]], {"resolution": 0.02}, clearance=0.2)
    policy, run = check_swarm(problem)
    assert policy.law.stride == 2
    assert (run.positions[0, :, 0] > 5).sum() > 50


def test_a_route_of_hundreds_of_metres_past_thin_walls(tmp_path):
    problem = mission(tmp_path, serpentine(20, 600, 16), [[0.5, 0.4]], speed=0.4)
    policy, lengths = ss.solve(problem), shortest_paths(problem.objective)
    cells = np.argwhere(np.isfinite(lengths) & (lengths > 1))
    way = policy.value(0, problem.objective.floor.map.to_world(cells)) / 0.4
    assert lengths[tuple(cells.T)].max() > 550
    assert way / lengths[tuple(cells.T)] == pytest.approx(1.03, abs=0.08)
    middles = np.column_stack([np.full(20, 15.0), 0.4 + 0.8 * np.arange(20)])
    assert policy.control(0, middles)[:, 0] == pytest.approx(
        0.4 * (-1.0) ** np.arange(1, 21), abs=0.03
    )


@pytest.mark.parametrize("diagonal", [False, True])
def test_no_leak_through_a_wall_one_cell_thick(tmp_path, diagonal):
    free = ~np.eye(40, dtype=bool) if diagonal else np.tile(np.arange(40) != 20, (40, 1))
    problem = mission(tmp_path, free, [[1.1, 0.9]], clearance=0, goal_radius=0.5)
    policy, x = ss.solve(problem), np.array([[0.95, 1.1], [1.5, 0.3]])
    coarse_solve = SwarmController(problem, policy, Fleet(), 2)
    commands = coarse_solve.compute_commands(0, Robots.at(x), 0.1)
    assert (commands[0].tolist(), policy.value(0, x[0])) == ([0, 0, 0], np.inf)
    assert coarse_solve.status.tolist() == [Status.NO_ROUTE, Status.MOVING]


def test_an_agent_in_the_clearance_band_is_led_out(tmp_path):
    free = np.ones((80, 80), dtype=bool)
    free[:30, [20, 24]] = False  # a dead end, too narrow for the clearance
    problem = mission(tmp_path, free, [[3, 3]], clearance=0.3)
    poses = {"wall": (3.97, 2, 0), "corner": (0.03, 3.97, 0), "slot": (0.1, 1.12, 0)}
    run = ss.simulate(problem, ss.solve(problem), fleet=Fleet(start_poses=poses), noise=0)
    assert problem.objective.arrived(run.positions[-1]).all()
    assert run.wall_contacts == 0


def test_unknown_cells_are_walls_unless_told_otherwise(tmp_path):
    keys = {
        "map": write_map(tmp_path, np.full((20, 20), 205)),
        "goals": [0.5, 0.5],
        "goal_radius": 0.1,
        "clearance": 0,
        "speed": 1,
    }
    with pytest.raises(ss.ProblemError, match="unknown cell"):
        ss.Problem(**keys)
    assert ss.Problem(**keys, unknown="free").objective.floor.free.all()


@pytest.mark.parametrize(
    ("goal", "message"),
    [([1.02, 1.02], "is in a wall"), ([9, 1], "is outside the map"), ([1.98, 0.02], "has no spot")],
)
def test_a_bad_goal_is_refused_by_name(tmp_path, goal, message):
    with pytest.raises(
        ss.ProblemError, match=rf"goals: goal 2 at \({goal[0]}, {goal[1]}\) {message}"
    ):
        ss.solve(mission(tmp_path, ~np.eye(40, dtype=bool), [[1.5, 0.5], goal], goal_radius=0.1))


def test_the_simulator_stops_agents_at_a_thin_wall(tmp_path):
    problem = mission(tmp_path, ~np.eye(40, dtype=bool), [[1.5, 0.5]], sigma=2)
    run = ss.simulate(problem, None, agents=100, duration=3)
    assert run.wall_contacts > 0
    assert (run.positions[..., 0] > run.positions[..., 1]).all()
