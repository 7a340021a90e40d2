import numpy as np
import pytest
from drawings import on_map

import schrod_swarm as ss
from schrod_swarm.control.fleet import Fleet
from schrod_swarm.solvers import navigation

FLOOR, HERE = np.ones((80, 40), dtype=bool), [2.0, 1.0]
TEAMS = {
    "east": {"agents": ["a", "b"], "goals": [[3.5, 1]]},
    "west": {"agents": ["c"], "goals": [[0.5, 1]], "goal_radius": 0.1},
}


def test_each_team_has_the_field_that_it_would_have_alone(tmp_path):
    ss.solve(on_map(FLOOR, teams=TEAMS, goals=[[2, 1.7]])).save(tmp_path / "p")
    policy, x = ss.load_policy(tmp_path / "p"), np.random.default_rng(0).uniform(0, 2, (200, 2))
    for team, keys in {**TEAMS, None: {"goals": [[2, 1.7]]}}.items():
        alone = ss.solve(on_map(FLOOR, **{k: v for k, v in keys.items() if k != "agents"}))
        np.testing.assert_array_equal(policy.control(0, x, team=team), alone.control(0, x))
        np.testing.assert_array_equal(policy.value(0, x, team=team), alone.value(0, x))


def test_a_team_must_be_named_rightly(solved):
    policy = ss.solve(on_map(FLOOR, teams=TEAMS))
    for call, message in [
        (lambda: policy.control(0, HERE), "team: missing.*east, west"),
        (lambda: policy.value(0, HERE, team="eastt"), "did you mean 'east'"),
        (lambda: solved("two_goals").control(0, HERE, team="east"), "has no 'teams'"),
    ]:
        with pytest.raises(ss.ProblemError, match=message):
            call()


@pytest.mark.parametrize(
    ("teams", "message"),
    [
        (["east"], "teams: got"),
        ({"east": {"agents": ["a"]}}, "teams: east: 'goals' is missing"),
        ({"east": {"agents": ["a"], "goal": [1, 1]}}, "did you mean 'goals'"),
        ({**TEAMS, "north": TEAMS["west"]}, "c is in 2 teams"),
        ({"east": {"agents": ["a"], "goals": [9, 1]}}, "teams: east: goals: goal 1 .* outside"),
    ],
)
def test_bad_teams_are_refused_by_name(teams, message):
    with pytest.raises(ss.ProblemError, match=message):
        on_map(FLOOR, teams=teams)


def test_simulate_matches_teams_by_name_in_the_fleets_order():
    problem = on_map(FLOOR, teams=TEAMS)
    fleet = Fleet(noise=0, start_poses=dict.fromkeys("cxa", (*HERE, 0)))
    with pytest.warns(UserWarning) as warned:
        final = ss.simulate(problem, ss.solve(problem), fleet=fleet).positions[-1]
    assert final[:, 0] == pytest.approx([0.5, 2, 3.5], abs=0.1)
    assert [str(w.message)[:16] for w in warned] == ["the teams name b", "x will have no g"]
    assert ss.simulate(problem, ss.solve(problem)).positions.shape[1] == 3


def test_a_new_goal_solves_one_field_on_the_old_factors(monkeypatch):
    problem, solves = on_map(FLOOR, teams=TEAMS), []
    ss.solve(problem)
    monkeypatch.setattr(navigation, "Lattice", None)
    field = navigation._field
    monkeypatch.setattr(navigation, "_field", lambda *given: solves.append(1) or field(*given))
    moved = ss.solve(problem.replace(teams={**TEAMS, "west": {"agents": "c", "goals": [2, 0.3]}}))
    assert (len(solves), moved.control(0, HERE, team="west")[1] < -0.2) == (1, True)
