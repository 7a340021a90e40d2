import numpy as np
import pytest
from oracles import relative_rms, worst_error
from PIL import Image
from scipy import ndimage

import schrod_swarm as ss
from schrod_swarm.numerics import sinkhorn

SPLIT = {"state": "x", "sigma": 0.3, "horizon": 2, "domain": [-2, 2]}
SPLIT["target_density"] = "0.3*exp(-(x+1)^2/0.08) + 0.7*exp(-(x-1)^2/0.08)"


def gaussian_bridge(m0, s0, m1, s1, sigma, horizon):
    """The ends' covariance solves the static problem; a Brownian bridge joins them."""
    noise = sigma**2 * horizon
    joint = np.sqrt(4 * s0**2 * s1**2 + noise**2)

    def control(t, x):
        a = t / horizon
        variance = (1 - a) ** 2 * s0**2 + a**2 * s1**2 + a * (1 - a) * joint
        growth = (2 * (a - 1) * s0**2 + 2 * a * s1**2 + (1 - 2 * a) * joint) / horizon
        return (m1 - m0) / horizon + (growth - sigma**2) / (2 * variance) * (x - m0 - a * (m1 - m0))

    return control


@pytest.mark.parametrize(
    ("names", "ends"),
    [
        ("x", (-1, 0.5, 1, 0.3, 0.5, 1)),
        ("x", (-1, 0.3, 1, 0.7, 0.3, 2)),
        ("x", (0, 1, 1, 0.3, 0.1, 1)),
        ("xy", (-1, 0.5, 1, 0.3, 0.5, 1)),
    ],
)
def test_the_bridge_between_gaussians(names, ends):
    def bell(mean, spread):
        return "*".join(f"exp(-({name} - {mean})^2 / (2*{spread}^2))" for name in names)

    problem = ss.Problem(
        state=list(names),
        sigma=ends[4],
        horizon=ends[5],
        domain=[[-4, 4]] * len(names),
        start_density=bell(*ends[:2]),
        target_density=bell(*ends[2:4]),
    )
    assert worst_error(ss.solve(problem), gaussian_bridge(*ends)) < 1e-3


def test_a_bridge_under_a_potential():
    """Ornstein–Uhlenbeck takes N(1, 0.3²) to a known Gaussian. A shift of it costs a known u."""
    mean, variance = np.exp(-1), 0.125 + (0.09 - 0.125) * np.exp(-2)
    problem = ss.Problem(
        state="x",
        potential="x^2/2",
        sigma=0.5,
        horizon=1,
        domain=[-2, 3],
        start_density="exp(-(x-1)^2/0.18)",
        target_density=f"exp(-(x - {mean} - 0.5)^2/(2*{variance}))",
    )
    assert worst_error(ss.solve(problem), lambda t, x: 0 * x + 0.5 * np.exp(t) / np.sinh(1)) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pull", "ends"),
    [
        (-1, (-1, 0.3, 1, 0.5, 0.3, 2)),
        (-1, (-0.6, 0.48, 0, 0.6, 0.15, 2.9)),  # paths that start late go furthest
        (1, (-1, 0.3, 1, 0.5, 0.3, 14)),
    ],
)
def test_gaussians_under_an_unstable_drift_or_over_a_long_time(pull, ends):
    """For ν = pull·x²/2 the ends are jointly Gaussian, which makes the value a parabola."""
    m0, s0, m1, s1, sigma, horizon = ends

    def decay(t):
        return np.exp(-pull * t)

    def noise(t):
        return sigma**2 * (1 - decay(t) ** 2) / (2 * pull)

    whole = noise(horizon)
    squeeze = (whole + np.hypot(whole, 2 * s0 * s1 * decay(horizon))) / (2 * s1**2)
    bend, tilt = (squeeze - 1) / whole, (squeeze * m1 - decay(horizon) * m0) / whole

    def control(t, x):
        left = horizon - t
        return sigma**2 * decay(left) * (tilt - bend * decay(left) * x) / (1 + bend * noise(left))

    problem = ss.Problem(
        state="x",
        potential=f"{pull}*x^2/2",
        sigma=sigma,
        horizon=horizon,
        domain=[-3, 3],
        start_density=f"exp(-(x - {m0})^2 / (2*{s0}^2))",
        target_density=f"exp(-(x - {m1})^2 / (2*{s1}^2))",
    )
    policy, x = ss.solve(problem), np.linspace(-3, 3, 61)[:, None]
    for t in np.linspace(max(horizon - 4, 0), horizon, 11):
        assert relative_rms(policy.control(t, x), control(t, x)) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "change", [{}, {"potential": "x^2/2 + sin(2*x)/4", "cost": "x^2"}, {"horizon": "stationary"}]
)
@pytest.mark.parametrize("noise", [0.3, 0.1, 0])
def test_a_30_70_split_at_any_noise(change, noise):
    problem = ss.Problem(**{**SPLIT, **change})
    x = ss.simulate(problem, ss.solve(problem), 10_000, noise=noise, rate=50).positions[-1, :, 0]
    assert (x < 0).mean() == pytest.approx(0.3, abs=0.02)
    assert (x[x > 0].mean(), x[x > 0].std()) == pytest.approx((1, 0.2), abs=0.025)


@pytest.mark.parametrize(
    "change",
    [{"start_density": "exp(-x^2/0.0008)"}, {"horizon": "stationary", "potential": "-x^2/2"}],
)
def test_quiet_robots_split_rightly_though_commands_are_held_long(change):
    problem = ss.Problem(**{**SPLIT, **change})
    x = ss.simulate(problem, ss.solve(problem), 10_000, noise=0, rate=10).positions[-1, :, 0]
    assert (x < 0).mean() == pytest.approx(0.3, abs=0.02)
    assert (np.abs(np.abs(x) - 1) < 0.6).mean() > 0.99


@pytest.mark.slow
def test_holding_a_density():
    problem = ss.Problem(
        **{**SPLIT, "horizon": "stationary", "potential": "x^2", "target_density": "exp(-2*x^2)"}
    )
    policy, x = ss.solve(problem), np.linspace(-2, 2, 101)[:, None]
    assert relative_rms(policy.control(0, x), 0.3**2 / 2 * -4 * x + 2 * x) < 1e-3
    truth = np.sqrt(2 / np.pi) * np.exp(-2 * x[:, 0] ** 2)
    np.testing.assert_allclose(ss.forecast(problem, policy).density(40, x), truth, atol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [None, 0])
def test_two_thousand_agents_spell_a_word(solved, noise):
    policy = solved("word")
    run = ss.simulate(policy.problem, policy, noise=noise)
    ink = policy.problem.target_density.pixels
    counts = np.histogram2d(*run.positions[-1].T, ink.shape, policy.problem.domain)[0]
    assert counts[ndimage.binary_dilation(ink > 127, iterations=3)].sum() > 0.97 * 2000
    blocks = [a.reshape(15, 20, 5, 20).sum(axis=(1, 3)) / a.sum() for a in (counts, ink * 1.0)]
    assert np.abs(blocks[0] - blocks[1]).sum() / 2 < 0.1  # all of it is filled, not just peaks
    if noise == 0:
        assert np.abs(np.diff(run.positions, 2, axis=0)).max() < 0.05  # smooth commands


@pytest.mark.slow
def test_an_image_with_transparent_ground_and_separate_parts(tmp_path):
    pixels = np.zeros((20, 40, 4), np.uint8)
    pixels[2:8, 2:8, 3] = pixels[12:18, 22:36, 3] = 255
    Image.fromarray(pixels).save(tmp_path / "parts.png")
    problem = ss.Problem(
        state=["x", "y"],
        sigma=0.3,
        horizon=2,
        domain=[[0, 4], [0, 2]],
        target_density={"image": tmp_path / "parts.png"},
    )
    final = ss.simulate(problem, ss.solve(problem), 5000, noise=0).positions[-1]
    assert ((final[:, 0] < 1) & (final[:, 1] > 1)).mean() == pytest.approx(0.3, abs=0.02)


def test_failure_to_converge_gives_the_mismatch(monkeypatch):
    monkeypatch.setattr(sinkhorn, "_MOST_ROUNDS", 2)
    with pytest.raises(ss.ProblemError, match=r"mismatch is still \d+\.\d+% of the swarm"):
        ss.solve(ss.Problem(**SPLIT))


@pytest.mark.slow
def test_a_ring_is_not_refined_for_the_crease_at_its_empty_centre():
    ring = "exp(-(sqrt(x^2 + y^2 + 1e-6) - 1)^2/(2*0.1^2))"
    keys = {"state": ["x", "y"], "sigma": 0.2, "horizon": 10, "domain": [[-2, 2]] * 2}
    problem = ss.Problem(**keys, target_density=ring, memory_limit=0.4)
    final = ss.simulate(problem, ss.solve(problem), 2000, noise=0).positions[-1]
    radii = np.hypot(*final.T)
    assert (radii.mean(), radii.std()) == pytest.approx((1.01, 0.1), abs=0.015)
