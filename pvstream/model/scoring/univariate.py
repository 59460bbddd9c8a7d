"""Scores of one value at a time. Quantiles lie along the last axis and do not cross."""

import numpy as np

from pvstream.base.arrays import Floats, Ints

PIT_BINS = 20


def pinball(observed: Floats, quantiles: Floats, levels: Floats) -> Floats:
    """The pinball loss, averaged over the levels."""
    miss = observed[..., None] - quantiles
    loss = miss @ levels.astype(miss.dtype)
    loss -= np.minimum(miss, 0, out=miss) @ np.ones(len(levels), miss.dtype)
    return np.asarray(loss / len(levels))


def crps_of_quantiles(mean_pinball: Floats) -> Floats:
    """The CRPS is twice the integral of the pinball loss over the levels."""
    return 2 * mean_pinball


def crps_of_scenarios(observed: Floats, scenarios: Floats, weights: Floats) -> Floats:
    """The CRPS of weighted scenarios, which lie along the last axis, in S log S steps."""
    order = np.argsort(scenarios, axis=-1)
    miss = observed[..., None] - np.take_along_axis(scenarios, order, -1)
    mass = weights[order]
    level = mass.cumsum(-1) - mass / 2
    return np.asarray(2 * (mass * miss * (level - (miss < 0))).sum(-1))


def rank_range(observed: Floats, quantiles: Floats) -> Ints:
    """(2, ...): how many quantiles are below each value, and how many are not above it.

    The two differ where the value ties with quantiles, as zero output does at dawn.
    """
    value = observed[..., None]
    return np.stack([(quantiles < value).sum(-1), (quantiles <= value).sum(-1)])


def rank_counts(ranks: Ints, levels: int) -> Ints:
    """How often each rank, 0 to `levels`, occurs along the last axis. Higher ones are skipped."""
    cells = levels + 2
    rows = np.arange(np.prod(ranks.shape[:-1], dtype=int)).reshape(*ranks.shape[:-1], 1)
    counts = np.bincount(
        (rows * cells + np.minimum(ranks, levels + 1)).ravel(), None, rows.size * cells
    )
    return counts.reshape(*ranks.shape[:-1], cells)[..., :-1]


def observed_levels(counts: Floats | Ints, levels: Floats) -> Floats:
    """The share of values under each quantile, from the (2, ..., rank) counts of a rank range.

    A tie may count from either side, so the share is the one nearest to the level.
    """
    running = counts.cumsum(-1)
    at_most, below = ratio(running[..., :-1], running[..., -1:])
    return np.asarray(np.minimum(np.maximum(levels, below), at_most))


def reliability_error(counts: Floats | Ints, levels: Floats) -> Floats:
    """The largest distance of `observed_levels` from the levels; NaN with nothing counted."""
    return np.asarray(np.abs(observed_levels(counts, levels) - levels).max(-1))


def pit_mass(
    ranks: Ints, levels: Floats, bins: int = PIT_BINS, weights: Floats | float = 1.0
) -> Floats:
    """The weight in each equal bin of the probability integral transform.

    Each value is spread evenly between the levels that enclose it (Czado, Gneiting and Held,
    2009), so ties need no random draw.
    """
    edges = np.concatenate([[0.0], levels, [1.0]])
    first, after = ranks[0].astype(np.intp), ranks[1].astype(np.intp) + 1
    density = (weights / (edges[after] - edges[first])).ravel()
    change = np.bincount(first.ravel(), density, len(edges))
    change = change - np.bincount(after.ravel(), density, len(edges))
    cdf = np.concatenate([[0.0], (change.cumsum()[:-1] * np.diff(edges)).cumsum()])
    return np.asarray(np.maximum(np.diff(np.interp(np.linspace(0, 1, bins + 1), edges, cdf)), 0))


def scenario_pit_mass(
    scenarios: Floats, quantiles: Floats, weights: Floats, levels: Floats, bins: int = PIT_BINS
) -> Floats:
    """`pit_mass` of (scenario, ...) against (..., level), where the quantiles are not all equal."""
    quantiles = quantiles.reshape(-1, len(levels))
    by_value = scenarios.reshape(len(scenarios), len(quantiles)).T
    mass = np.zeros(bins)
    for value in np.flatnonzero((quantiles[:, -1] > quantiles[:, 0]) | (len(levels) == 1)):
        edges, drawn = quantiles[value], by_value[value]
        ranks = np.stack([edges.searchsorted(drawn, "left"), edges.searchsorted(drawn, "right")])
        mass += pit_mass(ranks, levels, bins, weights)
    return mass


def central_band(values: Floats, weights: Floats, coverage: float) -> Floats:
    """The ends of a central band. With equal weights they are NumPy's linear quantiles."""
    order = np.argsort(values)
    mass = weights[order]
    position = mass.cumsum() - (mass + mass[0]) / 2
    wanted = position[-1] * np.array([1 - coverage, 1 + coverage]) / 2
    return np.asarray(np.interp(wanted, position, values[order]))


def ratio(part: Floats | Ints, whole: Floats | Ints) -> Floats:
    """`part / whole`, and NaN where there is no whole."""
    return np.asarray(part / np.where(whole > 0, whole, np.nan))


def mean_of_known(values: Floats) -> Floats:
    """The mean along the first axis, passing over NaN; NaN where nothing else is left."""
    known = ~np.isnan(values)
    return ratio(values.sum(0, dtype=float, where=known), known.sum(0))
