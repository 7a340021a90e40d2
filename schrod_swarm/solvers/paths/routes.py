"""The rival routes from each start: to other wells of the cost, or round either side of a hill."""

from collections.abc import Iterator

import numpy as np

from schrod_swarm.arrays import Array, norms, widths
from schrod_swarm.solvers.paths.fitting import Fit, fit_to_guesses
from schrod_swarm.solvers.paths.model import Steps

_WELLS, _MORE_WELLS = 4, 16
_SEARCHERS, _DESCENTS = 48, 40
_APART = 0.1
"""In widths of the domain. Nearer wells are one."""
_BOWED, _BOW = 2, 0.25
"""The wells that get detours, and how far those leave the line, in widths of the domain."""
_LEISURE = 2
"""How many times longer than the best straight trip a guess takes."""
_HOPELESS = 10.0
"""E-folds above the best route, beside a share of its cost for the error of long steps."""
_COARSE_ERROR = 0.03
_NESTED = 2
"""A cloud that is so many times narrower than another is a route of its own, even within it."""
_RIVAL = 4.0
"""E-folds within which a route's weight counts."""

USUAL_GUESSES = 1 + _WELLS + 2 * _BOWED


def find_routes(
    steps: Steps, starts: Array, most: int, wells: int = _WELLS
) -> Iterator[tuple[Array, Fit, Array]]:
    """Groups of starts with equally many routes, from at most so many guesses each.

    Yields their indices, their routes start by start, and whether each may have more. Where nearly
    every guess leads to a rival of its own, the search is made again with more.
    """
    guesses, spreads, owners = _guesses(steps, starts, most, wells)
    fit = fit_to_guesses(steps, guesses, spreads)
    chosen = [_distinct(fit, np.flatnonzero(owners == start)) for start in range(len(starts))]
    rivals = np.array([(fit.cost[rows] < fit.cost[rows[0]] + _RIVAL).sum() for rows in chosen])
    crowded = rivals >= 0.75 * wells
    again = crowded & (wells < _MORE_WELLS)
    counts = np.array([len(rows) for rows in chosen])
    for count in np.unique(counts[~again]):
        group = np.flatnonzero((counts == count) & ~again)
        yield group, fit.take(np.concatenate([chosen[start] for start in group])), crowded[group]
    for start in np.flatnonzero(again):
        [(_, fit, crowded)] = find_routes(steps, starts[[start]], most, _MORE_WELLS)
        yield np.array([start]), fit, crowded


def _guesses(steps: Steps, starts: Array, most: int, count: int) -> tuple[Array, ...]:
    """Paths of shape (steps + 1, guesses, d), their wells' spreads, and their starts' indices."""
    if steps.formulas.is_quadratic:
        stays = np.repeat(starts[None], steps.count + 1, axis=0)
        return stays, np.full(len(starts), np.inf), np.arange(len(starts))
    scale = widths(steps.formulas.problem.domain)
    guesses, spreads, owners, places = [], [], [], _wells(steps.soft, starts, count)
    for owner, (start, wells) in enumerate(zip(starts, places, strict=True)):
        trips = [(well - start, _pace(steps, start, well)) for well in wells]
        found = [np.tile(start, (steps.count + 1, 1))]
        found += [
            start + along * to for to, along in trips if np.abs(to / scale).max() > _APART / 2
        ]
        for to, along in trips[: _BOWED * (steps.count > 1)]:
            bow = np.sin(np.pi * along) * _BOW * scale * _across(to / scale)
            found += [start + along * to + side * bow for side in (1, -1)]
        narrow = _narrow(steps, start)[: min(count, most - 1)]
        found = [start + _pace(steps, start, to) * (to - start) for to, _ in narrow] + found
        guesses += found[:most]
        spreads += ([spread for _, spread in narrow] + [np.inf] * len(found))[: len(found[:most])]
        owners += [owner] * len(found[:most])
    return np.stack(guesses, axis=1), np.array(spreads), np.array(owners)


def _narrow(steps: Steps, start: Array) -> list[tuple[Array, float]]:
    """The place and the spread of each narrow well, the best from this start first."""
    wells, variance = steps.formulas.narrow_wells, steps.formulas.sigmas.max() ** 2 * steps.duration
    ends = [np.where(np.isnan(well.place), start, well.place) for well in wells]
    prices = [
        well.price + np.square(end - start).sum() / (2 * variance)
        for well, end in zip(wells, ends, strict=True)
    ]
    return [(ends[k], wells[k].spread) for k in np.argsort(prices)]


def _pace(steps: Steps, start: Array, well: Array) -> Array:
    """Shape (steps + 1, 1): the share of a trip that is done. It hurries if waiting is costly."""
    here, there = steps.formulas.running(np.column_stack([start, well]), steps.start)
    seconds = steps.duration
    if here > there:  # at this speed the effort equals the cost of waiting
        speed = steps.formulas.sigmas.max() * np.sqrt(2 * (here - there))
        seconds = min(seconds, max(_LEISURE * norms(well - start) / speed, _LEISURE * steps.dt))
    return np.minimum(steps.edges[:, None] / seconds, 1)


def _across(trip: Array) -> Array:
    """A direction at right angles to the trip, with some part along most axes."""
    direction = np.random.default_rng(0).choice([-1, 1], len(trip)) * np.linspace(1, 0.7, len(trip))
    if len(trip) > 1:
        direction -= trip * (direction @ trip) / (trip @ trip + 1e-12)
    return direction / (np.abs(direction).max() + 1e-12)


def _wells(steps: Steps, starts: Array, count: int) -> Iterator[list[Array]]:
    """For each start, the best few places to go to, by their cost and a straight trip's effort."""
    scale = widths(steps.formulas.problem.domain)
    for places, costs in zip(*_descend(steps, starts), strict=True):
        wells: list[Array] = []
        left = places.T[np.argsort(costs, kind="stable")]
        while len(left) and len(wells) < count:
            wells.append(left[0])
            left = left[np.abs((left - left[0]) / scale).max(axis=1) > _APART]
        yield wells


def _descend(steps: Steps, starts: Array) -> tuple[Array, Array]:
    """Gradient descent from all over the domain: places (n, d, searchers) and their costs."""
    formulas, origins = steps.formulas, starts[..., None]
    domain, end, stay = formulas.problem.domain, steps.start + steps.duration, steps.duration / 2
    effort = 1 / (formulas.sigmas.max() ** 2 * steps.duration)

    def price(places: Array) -> tuple[Array, Array]:
        trip = places - origins
        cost = formulas.terminal(places) + stay * formulas.running(places, end)
        slope = formulas.terminal_slope(places) + stay * formulas.running_slope(places, end)
        return cost + effort / 2 * np.square(trip).sum(axis=1), slope + effort * trip

    shares = np.random.default_rng(0).random((len(domain), _SEARCHERS))
    places = domain[:, :1] + widths(domain)[:, None] * shares + 0 * origins
    for axis, (low, high) in formulas.problem.dynamics.periods.items():  # either way round
        places[:, axis] = origins[:, axis] + (high - low) * (2 * shares[axis] - 1)
    costs, slopes = price(places)
    lengths = _APART * widths(domain).max() / (norms(slopes.swapaxes(1, 2)) + 1e-100)
    for _ in range(_DESCENTS):
        trial = places - lengths[:, None] * slopes
        cost, slope = price(trial)
        better = cost < costs
        places, slopes = np.where(better[:, None], [trial, slope], [places, slopes])
        costs, lengths = np.where(better, cost, costs), lengths * np.where(better, 1.5, 0.3)
    return places, costs


def _distinct(fit: Fit, rows: Array) -> list[int]:
    """The routes among these that may carry weight, without those inside a better one's cloud."""
    best, *others = rows[np.argsort(fit.cost[rows], kind="stable")]
    kept, limit = [best], fit.cost[best] + _HOPELESS + _COARSE_ERROR * abs(fit.cost[best])
    for row in others:
        if fit.cost[row] < limit and all(_are_apart(fit, row, other) for other in kept):
            kept.append(row)
    return kept


def _are_apart(fit: Fit, first: int, second: int) -> bool:
    one, other = fit.points[1:, first], fit.points[1:, second]
    gap = np.abs(one.mean(axis=-1) - other.mean(axis=-1))
    narrow, wide = np.sort([one.std(axis=-1), other.std(axis=-1)], axis=0)
    return bool((gap > narrow + 1e-9).any() or (wide > _NESTED * narrow + 1e-9).any())
