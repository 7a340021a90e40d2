import numpy as np
import pytest
import sympy

from schrod_swarm import ProblemError
from schrod_swarm.problem.expressions.graph import Function, constant, derivative, variable, walk
from schrod_swarm.problem.expressions.intervals import enclose
from schrod_swarm.problem.expressions.parser import parse

NAMES = {"x": variable(0), "y": variable(1)}


def evaluate(text, x=2.0, y=3.0, **names):
    known = {**NAMES, **{name: constant(value) for name, value in names.items()}}
    return Function(parse("cost", text, known))(np.array([[x, y]]))[0, 0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -4),
        ("2^3^2", 512),
        ("x**-1", 0.5),
        ("1e-3*x", 0.002),
        ("12/x/y", 2),
        ("x - y - 1", -2),
        ("y^x", 9),
        ("max(x, y) - 10*min(x, y)", -17),
        ("sqrt(8*x) + ln(exp(y))", 7),
        ("tan(pi/4*x/2)", 1),
        ("\N{MINUS SIGN}x + .5", -1.5),
        ("100*(x^2 + y^2 < 14) + (x > 2) + 10*(x >= 2)", 110),
        ("(x <= 2) + 10*(x < 2)", 1),
        ("x + 2 > y", 1),
        ("(1 < x < y) + 10*(1 < y < x)", 1),
        ("max(x > 5, y > 0)", 1),
        ("np.sin(np.pi/x) + math.log(math.e) + numpy.arctan(0)", 2),
        ("np.maximum(x, y) + Abs(-x) + max(1, 9, x)", 14),
        ("np.hypot(2*x, y) + np.power(x, y) + np.square(y)", 22),
        ("np.clip(x, 2.5, 4) + np.log10(50*x) + log2(x) + log1p(x - 2)", 5.5),
        ("x² + (y - 1)³·2 + 2²", 24),
        ("x.^2 .* y ./ 1_000", 0.012),
        ("cos(π×x) + (x ≤ 2)", 2),
    ],
)
def test_precedence_and_functions(text, expected):
    assert evaluate(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    "name", ["E", "S", "N", "I", "gamma", "lambda", "pi", "sin", "θ", "e", "x²", "power"]
)
def test_any_name_can_be_the_users(name):
    assert evaluate(f"{name}*x", **{name: 7}) == 14


def test_derivatives_match_sympy():
    x, y = sympy.symbols("x y")
    truth = (
        sympy.cos(x * y) ** 2 / 2
        + sympy.tanh(x) * sympy.exp(-(y**2))
        + sympy.atan(x / y)
        + sympy.log(1 + x**2) * sympy.sinh(y)
        + sympy.sqrt(x + y**4) / sympy.cosh(x)
        + x**y
    )
    ours = parse("cost", str(truth), NAMES)
    for axis in (0, 1, 0):
        truth, ours = truth.diff((x, y)[axis]), derivative(ours, axis)
        found = Function(ours)(np.array([[0.7, 1.3]]))[0, 0]
        assert found == pytest.approx(float(truth.subs({x: 0.7, y: 1.3})), rel=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "log(1 + exp(400*x))",
        "log(2*exp(400*x) + exp(300*y)*exp(x) + 3)",
        "log(exp(-400*x) + exp(-500*x))",
        "log(cosh(400*x))",
        "5*x*exp(400*x)/(1 + exp(400*x))",
        "(exp(400*x) - exp(-400*x))/(exp(400*x) + exp(-400*x))",
        "exp(400*x)/(1 + exp(400*x))^2 + 1/(1 + exp(400*x)) + (1 + exp(400*x))^-1",
        "sqrt(1 + exp(400*x))/exp(200*x)",
    ],
)
@pytest.mark.parametrize("at", [-2, 0.004, 2])
def test_exponentials_that_cancel_do_not_overflow(text, at):
    truth, ours = sympy.sympify(text), parse("cost", text, NAMES)
    for _ in range(3):
        exact = float(truth.subs({"x": sympy.Rational(str(at)), "y": 3}).evalf(30))
        assert Function(ours)(np.array([[at, 3.0]]))[0, 0] == pytest.approx(exact, 1e-9, 1e-8)
        truth, ours = truth.diff("x"), derivative(ours, 0)


@pytest.mark.parametrize(
    "text", ["sin(3*x)*cos(x*y)", "min(x^2, y) - (x < y)", "log(1 + exp(9*x))/cosh(y) - abs(x)^3"]
)
def test_interval_bounds_hold_every_sample(text):
    formula, rng = parse("cost", text, NAMES), np.random.default_rng(0)
    cells = rng.uniform(-3, 3, (300, 2, 1)) + rng.uniform(0, 1, (300, 2, 1)) * [-1, 1]
    low, high = enclose(walk(formula), cells)
    for shares in rng.random((50, 2)):
        values = Function(formula).scalar(cells[..., 0] + shares * np.diff(cells)[..., 0])
        assert (low <= values).all() and (values <= high).all()


def test_a_long_sum_needs_no_deep_recursion():
    assert evaluate("+".join(["x"] * 1900)) == 3800


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("9^9^9^9", "too large"),
        ("1e999", "too large"),
        ("1/0", "dividing by zero"),
        ("(-8)^0.5", "negative"),
        ("x^1e9", "exponent"),
        ("(" * 500 + "x" + ")" * 500, "nesting"),
        ("-" * 500 + "x", "nesting"),
        ("x+" * 3000 + "x", "shorten"),
        ("2x", "operator is missing"),
        ("0.5(x - 1)sin(2y)", r"write '0\.5\*\(x-1\)\*sin\(2\*y\)'"),
        ("(x", "missing at the end"),
        ("x +", "must come before"),
        ("", "must come before"),
        ("sine(x)", "did you mean 'sin"),
        ("sin x", r"write sin\("),
        ("max(x)", "two arguments"),
        ("z", "add it to 'parameters'"),
        ("__import__('os')", "no known function"),
        ("x.real", "not expected"),
        ("x > 0 and y > 0", r"write \(x > 0\)\*"),
        ("x == 1", "not expected"),
        ("lambda x, y: x**2", r"write 'x\*\*2'"),
        ("q(x, y) = x + y", r"write 'x \+ y'"),
        ("1 if x > 0 else 2", r"write a\*\(x > 0\)"),
        ("x[0]**2", "its own name"),
        ("np.linalg.norm(x)", "hypot"),
        ("e^x", r"exp\(x\)"),
        ("0,5*x", "with a point"),
        ("exp(0,5*x)", "with a point"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_text_names_the_key_and_the_remedy(text, hint):
    with pytest.raises(ProblemError, match=rf"^cost: .*{hint}"):
        parse("cost", text, NAMES)
