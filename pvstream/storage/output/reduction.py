"""A few weighted scenarios that stand for many, chosen to lie near them in energy distance."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from pvstream.base.arrays import Floats, Ints
from pvstream.base.lazy import parts
from pvstream.storage.output.errors import OutputError

# Every scenario is represented, but only this many may be chosen, which bounds time and memory.
MAX_CANDIDATES = 2_000

# What an error in the moments counts for, beside the mean distance between scenarios, and one in
# the fleet's mean profile beside the other moments. Both were chosen on GEFCom2014 before July
# 2013. More for the profile makes a bid on the scenarios cheaper, and their spread narrower.
_MOMENT_EMPHASIS = 1.0
_PROFILE_SCALE = 2.0
_EXCHANGE_ROUNDS = 3
# Two or three scenarios may be unable to match both moments. These keep their weights sane.
_TILT_RIDGE = 0.002
_LEAST_TILT = 0.1
_TILT_STEPS = 50


def reduce_scenarios(power: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """`count` of the scenarios along the first axis of `power`, unchanged, and their new weights.

    Selection by distance alone favours central scenarios and so narrows the spread. Here it also
    counts the errors in the mean and variance of the total energy, in the summed variance of the
    single values, and in the fleet's mean at each step. The weights are then tilted to make the
    first two exact. `power` is (scenario, site, step).
    """
    if count < 1:
        raise OutputError(f"cannot reduce to {count} scenarios: ask for 1 or more")
    if count >= len(power):
        return power, weights
    profile = np.sum([block.sum(axis=1, dtype=np.float64) for block in _blocks(power)], axis=0)
    energy = _standardised(profile.sum(1), weights)
    squares = np.sum([np.square(block).sum(1) for block in _centred(power, weights)], axis=0)
    profile -= weights @ profile
    profile /= np.sqrt(weights @ np.square(profile).sum(1)) or 1.0
    moments = [energy, _PROFILE_SCALE * profile]
    if count > 1:
        moments += [energy**2 - 1, squares / (weights @ squares or 1.0) - 1]
    chosen = select_scenarios(power, weights, count, np.column_stack(moments))
    return power[chosen], _tilted(np.full(count, 1 / count), energy[chosen])


def select_scenarios(points: Floats, weights: Floats, count: int, moments: Floats) -> Ints:
    """Rows that, at equal weights, are near all rows and give each column of `moments` mean 0.

    The energy distance and the squared means are both a sum of one kernel over the pairs of rows
    chosen. The best row is added `count` times. Then each in turn is exchanged for the best.
    """
    candidates = np.sort(np.argsort(-weights, kind="stable")[: max(count, MAX_CANDIDATES)])
    distances = _distances(points, candidates, weights)
    to_all = np.array([row @ weights for row in distances])
    usual = np.average(to_all, weights=weights[candidates])
    moments = moments[candidates] * np.sqrt(_MOMENT_EMPHASIS * usual)

    def kernel(index: int) -> Floats:
        apart = distances[index, candidates]
        return np.asarray(to_all + to_all[index] - apart + moments @ moments[index])

    added_cost = 2 * to_all + np.square(moments).sum(1)
    is_free, chosen = np.ones(len(candidates), bool), deque[int]()
    for _ in range(count * (1 + _EXCHANGE_ROUNDS)):
        if len(chosen) == count:
            is_free[oldest := chosen.popleft()] = True
            added_cost -= 2 * kernel(oldest)
        chosen.append(best := int(np.where(is_free, added_cost, np.inf).argmin()))
        is_free[best] = False
        added_cost += 2 * kernel(best)
    return candidates[~is_free]


def _distances(points: Floats, candidates: Ints, weights: Floats) -> Floats:
    """Euclidean distance from each candidate to each row, in units of the widest range."""
    scale = max(float(np.ptp(block, axis=0).max()) for block in _blocks(points)) or 1.0
    products = np.zeros((len(candidates), len(points)), dtype=np.float32)
    squares = np.zeros(len(points), dtype=np.float32)
    for centred in _centred(points, weights):
        block = (centred / scale).astype(np.float32)
        products += block[candidates] @ block.T
        squares += np.einsum("ij,ij->i", block, block)
    products *= -2
    products += squares
    products += squares[candidates, None]
    products[np.arange(len(candidates)), candidates] = 0
    np.maximum(products, 0, out=products)
    return np.sqrt(products, out=products)


def _blocks(points: Floats) -> Iterator[Floats]:
    """A few sites at a time, as a large fleet's scenarios are not in memory."""
    return (points[:, sites] for sites in parts(points, axis=1))


def _centred(points: Floats, weights: Floats) -> Iterator[Floats]:
    """The columns less their means, a few at a time."""
    for block in _blocks(points):
        columns = block.reshape(len(block), -1)
        yield columns - weights @ columns


def _standardised(values: Floats, weights: Floats) -> Floats:
    if np.ptp(values) == 0:
        return np.zeros_like(values)
    centred: Floats = values - weights @ values
    return centred / (float(np.sqrt(weights @ centred**2)) or 1.0)


def _tilted(shares: Floats, scores: Floats) -> Floats:
    """The weights nearest to `shares` in relative entropy that give `scores` mean 0, variance 1.

    They are `shares` times exp(a·z + b·z²), with a and b found by Newton's method.
    """
    moments = np.column_stack([scores, scores**2 - 1])
    tilt = np.zeros(2)
    for _ in range(_TILT_STEPS):
        exponents = moments @ tilt
        tilted = shares * np.exp(exponents - exponents.max())
        tilted /= tilted.sum()
        error = tilted @ moments
        deviations = moments - error
        curvature = (deviations.T * tilted) @ deviations + _TILT_RIDGE * np.eye(2)
        step = np.linalg.solve(curvature, error + _TILT_RIDGE * tilt)
        # No step changes a weight by more than a factor of e, or it could overshoot.
        stride = np.ptp(moments @ step)
        if stride < 1e-9:
            break
        tilt -= step / max(1.0, stride)
    tilted = np.maximum(tilted, _LEAST_TILT * shares)
    return np.asarray(tilted / tilted.sum())
