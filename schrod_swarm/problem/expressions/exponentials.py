"""Logarithms, powers and quotients of sums of exponentials, in forms that cannot overflow.

log(1 + exp(u)) and exp(u)/(1 + exp(u)) are modest numbers even where exp(u) is too large for a
float. Here they become log-sum-exp (Blanchard, Higham and Higham, IMA J. Numer. Anal. 41, 2021),
whose derivatives are as safe as its value.
"""

import math
from fractions import Fraction

from schrod_swarm.problem.expressions.graph import ZERO, Expr, call, constant, walk


def logarithm(argument: Expr) -> Expr:
    return _log(argument) if _is_exponential(argument) else call("log", argument)


def power(base: Expr, exponent: Fraction) -> Expr:
    if exponent < 1 and _is_exponential(base):
        return call("exp", _log(base) * exponent)
    return base**exponent


def quotient(numerator: Expr, denominator: Expr) -> Expr:
    """Each term's own exponential is divided into the denominator, where it may cancel."""
    if not _is_exponential(denominator):
        return numerator / denominator
    result, pending = ZERO, [(constant(1), numerator)]
    while pending:
        factor, part = pending.pop()
        growing = [arg for arg in part.args if any(node.op == "exp" for node in walk(arg))]
        if part.op == "add" and growing:
            pending += [(factor, arg) for arg in part.args]
        elif part.op == "mul" and growing:
            pending.append((factor * part.args[part.args[0] is growing[0]], growing[0]))
        elif part.op == "exp":
            result += factor * call("exp", -_log(denominator, part.args[0]))
        else:
            result += factor * part * call("exp", -_log(denominator))
    return result


def _is_exponential(root: Expr) -> bool:
    """Whether it is built of positive numbers and exponentials alone, and is no mere number."""
    positive: dict[Expr, bool] = {}
    for node in walk(root):
        if node.op in ("add", "mul", "pow"):
            positive[node] = all(positive[arg] for arg in node.args)
        else:
            positive[node] = node.op in ("exp", "cosh") or (node.is_constant and node.value > 0)
    return positive[root] and not root.is_constant


def _log(root: Expr, less: Expr = ZERO) -> Expr:
    """log(root) − less, for a root that `_is_exponential`."""
    plain: dict[Expr, Expr] = {}
    shifted: dict[Expr, Expr] = {}
    for node in walk(root):
        if node.op == "exp":
            plain[node] = node.args[0]
        elif node.op == "cosh":
            plain[node] = call("logaddexp", node.args[0], -node.args[0]) - math.log(2)
        elif node.is_constant and node.value > 0:
            plain[node] = call("log", node)
        elif node.op not in ("add", "mul", "pow") or not all(arg in plain for arg in node.args):
            continue
        elif node.op == "add":
            plain[node] = call("logaddexp", *(plain[arg] for arg in node.args))
            shifted[node] = call("logaddexp", *(shifted[arg] for arg in node.args))
            continue
        elif node.op == "mul":
            plain[node] = plain[node.args[0]] + plain[node.args[1]]
        else:
            plain[node] = plain[node.args[0]] * node.value
        shifted[node] = ZERO if plain[node] is less else plain[node] - less
    return shifted[root]
