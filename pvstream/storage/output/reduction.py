"""A few weighted scenarios that stand for many: fast forward selection.

The method is that of Heitsch and Römisch (2003).
"""

import heapq
from collections.abc import Iterator

import numpy as np

from pvstream.base.arrays import Floats, Ints
from pvstream.storage.output.errors import OutputError

# Every scenario is represented, but only this many may be chosen, which bounds time and memory.
MAX_CANDIDATES = 2_000
_BLOCK_VALUES = 1 << 21

# The spread of the energy coordinate, over that of all others together. Chosen by energy score
# from 0, 0.5, 1 and 2 on GEFCom2014 before July 2013.
_ENERGY_EMPHASIS = 0.5
# Two or three scenarios may be unable to match both moments. These keep their weights sane.
_TILT_RIDGE = 0.002
_LEAST_TILT = 0.1
_TILT_STEPS = 50


def reduce_scenarios(power: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """`count` of the scenarios along the first axis of `power`, unchanged, and their new weights.

    Plain selection favours central scenarios and so narrows the spread of the total energy. Here
    that total is one more coordinate of the distance, and the weights are then tilted to give it
    back its mean and variance.
    """
    if count < 1:
        raise OutputError(f"cannot reduce to {count} scenarios: ask for 1 or more")
    if count >= len(power):
        return power, weights
    points = power.reshape(len(power), -1)
    energy = _standardised(points.sum(axis=1, dtype=np.float64), weights)
    spread = np.sqrt(sum(weights @ np.square(block).sum(1) for block in _centred(points, weights)))
    coordinate = (_ENERGY_EMPHASIS * spread * energy).astype(np.float32)
    chosen, shares = forward_selection(np.column_stack([points, coordinate]), weights, count)
    return power[chosen], _tilted(shares, energy[chosen])


def forward_selection(points: Floats, weights: Floats, count: int) -> tuple[Ints, Floats]:
    """The rows chosen, in the order of choice, and the weight of the rows nearest to each."""
    candidates = np.sort(np.argsort(-weights, kind="stable")[: max(count, MAX_CANDIDATES)])
    distances = _distances(points, candidates, weights)
    chosen = [int(np.argmin([row @ weights for row in distances]))]
    nearest = distances[chosen[0]].copy()
    owner = np.zeros(len(points), dtype=np.intp)
    # A candidate's gain only falls as others are chosen, so an old gain is an upper bound
    # and most need no second look.
    queue = [(-np.inf, index) for index in range(len(candidates)) if index != chosen[0]]
    while len(chosen) < count:
        _, index = heapq.heappop(queue)
        saving = np.maximum(nearest - distances[index], 0)
        entry = (-float(saving @ weights), index)
        if queue and entry > queue[0]:
            heapq.heappush(queue, entry)
            continue
        owner[saving > 0] = len(chosen)
        np.minimum(nearest, distances[index], out=nearest)
        chosen.append(index)
    # A copy of a scenario chosen earlier keeps its own weight, so that none ends at zero.
    owner[candidates[chosen]] = np.arange(count)
    return candidates[chosen], np.bincount(owner, weights, count).astype(np.float64)


def _distances(points: Floats, candidates: Ints, weights: Floats) -> Floats:
    """Euclidean distance from each candidate to each row, in units of the widest range."""
    scale = float(np.ptp(points, axis=0).max()) or 1.0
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


def _centred(points: Floats, weights: Floats) -> Iterator[Floats]:
    """The columns less their means, a few at a time."""
    width = max(1, _BLOCK_VALUES // len(points))
    for first in range(0, points.shape[1], width):
        block = points[:, first : first + width]
        yield block - weights @ block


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
