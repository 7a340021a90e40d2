import pytest

import schrod_swarm as ss
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.report.figures import overview
from schrod_swarm.report.panels import Panels
from schrod_swarm.report.run import Run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "times"), [("two_goals", [1, 2, 3, 4]), ("unstable_cubic", [0, 2, 4, 6])]
)
def test_the_overview_shows_four_moments_beside_no_control(solved, name, times):
    policy = solved(name)
    flown = ss.simulate(policy.problem, policy, agents=5, duration=times[-1])
    run = Run(policy.problem, policy, Fleet(), flown.times, flown.positions, {})
    one, two, alone, three, four, _ = (
        axes.get_title().split(",")[0] for axes in overview(run, Panels(run)).axes
    )
    assert [one, two, three, four] == [f"t = {t} s" for t in times]
    assert alone == "no control"
