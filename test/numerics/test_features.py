import numpy as np
import pytest

import schrod_swarm as ss
from schrod_swarm.numerics.request import SolveRequest

BOWL = "0.01*((x - 7)^2 + (y - 6)^2)"


def features(**keys):
    room = {"state": ["x", "y"], "sigma": 0.05, "horizon": 20, "domain": [[-10, 10]] * 2}
    return SolveRequest.of(ss.Problem(**room, **keys)).features


def cell_at(mesh, point):
    return mesh.locate(np.array([point]))[1][:, 0]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("key", "formula"),
    [
        ("cost", BOWL + " + 100*exp(-{r2}/{size}^2)"),
        ("cost", BOWL + " + 1e4*(x > 9) + 3*({r2} < {size}^2)"),
        ("cost", "(x > y)*2 + (x <= y)*2 + ({r2} < {size}^2)"),  # loose bounds along x = y
        ("terminal_cost", BOWL + " - 5*exp(-{r2}/{size}^2)"),
        ("potential", "0.1*x + 0.01*exp(-{r2}/{size}^2)"),
    ],
)
def test_a_post_is_found_wherever_it_stands(key, formula, seed):
    rng = np.random.default_rng(seed)
    (x, y), size = rng.uniform(-8, 8, 2), 10 ** rng.uniform(-4, -1.3)
    found = features(**{key: formula.format(r2=f"((x - {x})^2 + (y - {y})^2)", size=size)})
    assert found.narrowest.startswith(f"{key}: a feature near")
    assert (cell_at(found.mesh, (x, y)) < 1.1 * size).all()


def test_a_thin_wall_and_its_door_are_each_resolved_across_only():
    mesh = features(cost="9*(0.1 < x < 0.2)*(y < 2.05) + 9*(0.1 < x < 0.2)*(y > 2.3)").mesh
    assert (cell_at(mesh, (0.15, 2.2)) < (0.05, 0.13)).all()
    assert (cell_at(mesh, (-6, -6)) > 0.4).all()


@pytest.mark.parametrize(
    "cost",
    [
        BOWL + " + 5*exp(-(x^2 + y^2)/2)",
        "9*((x - 0.3)^2 + (y - 0.2)^2 < 5.2)",
        "9*(abs(x + y - 0.1) < 2)*(abs(x - y) < 3.1)",
        "min((x - 7)^2 + (y - 6)^2, (x + 7)^2 + (y + 2)^2)",
        "(x > 0) + (x < 0)",
        "1/(x + 10.001)",
    ],
)
def test_wide_obstacles_corners_and_lines_are_not_narrow(cost):
    assert not features(cost=cost).narrowest


def test_what_cannot_be_resolved_is_refused_by_name():
    with pytest.raises(ss.ProblemError, match=r"cost: a feature near .* only 0.0\d wide.*widen"):
        features(cost="100*(abs(x - y) < 0.01)")


def test_a_ridge_cut_at_a_slant_is_no_feature_but_a_thin_tent_is():
    docks = "min((x - 2)^2 + (y + 2)^2, (x - 3.1)^2 + (y - 1.7)^2)"
    assert not features(terminal_cost=docks).narrowest
    assert features(terminal_cost=docks + " + 5*max(0, 1 - 30*abs(x - 0.13))").narrowest
