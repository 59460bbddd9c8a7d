"""Scores for quantiles and trajectories. Lower is better, and the unit is that of the input.

Observations come first, and NaN among them is missing. Trajectories have scenarios on the first
axis and quantiles have levels on the last, as in a `Forecast`; the other axes are those of
`observed`. `weights` holds one number for each scenario and is scaled to sum to 1. `levels` are
0.01 to 0.99 unless given. Arrays that do not fit raise `InputError`.

>>> observed, trajectories = np.ones((3, 24)), np.zeros((200, 3, 24))  # 3 sites, 24 steps
>>> pvstream.scores.crps(observed, trajectories).shape
(3, 24)
"""

import numpy as np
from numpy.typing import ArrayLike

from pvstream.base.arrays import Floats, Ints, Mask
from pvstream.base.errors import InputError
from pvstream.model.scoring import arguments, events, multivariate, univariate

__all__ = [
    "brier_score",
    "correlation_weights",
    "crps",
    "energy_score",
    "event_probability",
    "pinball_loss",
    "pit_histogram",
    "reliability",
    "trajectory_pit_histogram",
    "variogram_score",
]


def pinball_loss(
    observed: ArrayLike, quantiles: ArrayLike, levels: ArrayLike | None = None
) -> Floats:
    """For each value, the mean over the levels τ of max(τ(y − q), (τ − 1)(y − q)).

    observed: (...). quantiles: (..., level). levels: (level,). Gives (...), in their unit.

    >>> pinball_loss([1.0], [[0.0, 3.0]], levels=[0.25, 0.75])
    array([0.375])
    """
    values, at = arguments.quantiles_at(quantiles, levels, may_cross=True)
    seen = arguments.observations(observed, values.shape[:-1], "quantiles")
    return univariate.pinball(seen, values, at)


def crps(observed: ArrayLike, trajectories: ArrayLike, weights: ArrayLike | None = None) -> Floats:
    """For each value, such as each site and lead time, Σ wₛ|xₛ − y| − ½ ΣΣ wₛwᵣ|xₛ − xᵣ|.

    This is the exact continuous ranked probability score of the scenarios' own distribution
    (the "energy" estimator, not the "fair" one).

    observed: (...). trajectories: (scenario, ...). weights: (scenario,). Gives (...).

    >>> crps([1.0, 0.0], [[0.0, 0.0], [2.0, 0.0]])
    array([0.5, 0. ])
    """
    paths, mass = arguments.weighted_trajectories(trajectories, weights)
    seen = arguments.observations(observed, paths.shape[1:], "trajectories")
    return univariate.crps_of_scenarios(seen, np.moveaxis(paths, 0, -1), mass)


def reliability(
    observed: ArrayLike, quantiles: ArrayLike, levels: ArrayLike | None = None
) -> Floats:
    """For each level, the share of the measurements under its quantile; ideally the level itself.

    Where measurements tie with a quantile, any share from that strictly below it to that at or
    below it is right, and the one nearest to the level is given.

    observed: (...). quantiles: (..., level). levels: (level,). Gives (level,).

    >>> reliability([0.0, 1.5, 1.5, 3.0], [[1.0, 2.0]] * 4, levels=[0.25, 0.5])
    array([0.25, 0.75])
    """
    ranks, at = _measured_ranks(observed, quantiles, levels)
    return univariate.observed_levels(univariate.rank_counts(ranks, len(at)), at)


def pit_histogram(
    observed: ArrayLike, quantiles: ArrayLike, levels: ArrayLike | None = None, *, bins: int = 20
) -> Floats:
    """The share of F(y) in each of `bins` equal bins; ideally 1 / `bins`.

    The estimator is the non-randomised one of Czado, Gneiting and Held (2009): a measurement is
    spread evenly between the levels that enclose it, across any ties.

    observed: (...). quantiles: (..., level). levels: (level,). Gives (bins,).

    >>> pit_histogram([0.0, 3.0, 3.0, 3.0], [[1.0]] * 4, levels=[0.5], bins=2)
    array([0.25, 0.75])
    """
    arguments.require_positive(bins=bins)
    ranks, at = _measured_ranks(observed, quantiles, levels)
    mass = univariate.pit_mass(ranks, at, bins)
    return univariate.ratio(mass, mass.sum())


def trajectory_pit_histogram(
    trajectories: ArrayLike,
    quantiles: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    levels: ArrayLike | None = None,
    bins: int = 20,
) -> Floats:
    """The `pit_histogram` of the trajectories themselves: flat if they follow their marginals.

    Values whose quantiles are all equal, as at night, would only flatten it and are left out.

    trajectories: (scenario, ...). quantiles: (..., level). weights: (scenario,). Gives (bins,).

    >>> trajectory_pit_histogram([[0.0], [3.0]], [[1.0, 2.0]], [3, 1], levels=[0.25, 0.75], bins=4)
    array([0.75, 0.  , 0.  , 0.25])
    """
    arguments.require_positive(bins=bins)
    paths, mass = arguments.weighted_trajectories(trajectories, weights)
    values, at = arguments.quantiles_at(quantiles, levels)
    arguments.require_shape(values, "quantiles", (*paths.shape[1:], len(at)), "as the trajectories")
    in_bins = univariate.scenario_pit_mass(paths, values, mass, at, bins)
    return univariate.ratio(in_bins, in_bins.sum())


def energy_score(
    observed: ArrayLike,
    trajectories: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    fair: bool = False,
) -> float:
    """Σ wₛ‖xₛ − y‖ − ½ ΣΣ wₛwᵣ‖xₛ − xᵣ‖, with all measured values as one vector.

    The estimator is the "energy" one of Gneiting and Raftery (2007), which scores the scenarios
    as they are. With `fair`, the second term is divided by 1 − Σ wₛ² (Ferro, 2014). For
    independent draws that is an unbiased score of the distribution they came from.

    observed: (...). trajectories: (scenario, ...). weights: (scenario,). Gives their unit.

    >>> round(energy_score([0.0, 0.0], [[0.0, 0.0], [3.0, 4.0]]), 6)
    1.25
    >>> round(energy_score([0.0], [[1.0], [3.0]], fair=True), 6)
    1.0
    """
    seen, paths, mass, _ = _measured_vectors(observed, trajectories, weights)
    if fair and np.count_nonzero(mass) < 2:
        raise InputError("trajectories: the fair estimator needs two or more with some weight")
    if not seen.size:
        return np.nan
    plain, unbiased = multivariate.energy_scores(seen, paths, mass)
    return unbiased if fair else plain


def variogram_score(
    observed: ArrayLike,
    trajectories: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    pair_weights: ArrayLike | None = None,
    order: float = multivariate.VARIOGRAM_ORDER,
    max_pairs: int = 2_000_000,
) -> float:
    """ΣᵢΣⱼ vᵢⱼ (|yᵢ − yⱼ|ᵖ − Σ wₛ|xₛᵢ − xₛⱼ|ᵖ)² over the measured values, with p = `order`.

    This is the estimator of Scheuerer and Hamill (2015). Without `pair_weights`, v is 1 (VS1).
    For VS2 pass `correlation_weights`. With more than `max_pairs` pairs, which takes over 2,000
    values, the sum is estimated without bias from a fixed sample of that many.

    observed: (...), n values in all. trajectories: (scenario, ...). weights: (scenario,).
    pair_weights: (n, n). Gives their unit to the power 2p.

    >>> variogram_score([0.0, 4.0], [[0.0, 1.0], [0.0, 0.0]])
    4.5
    """
    arguments.require_positive(order=order, max_pairs=max_pairs)
    seen, paths, mass, measured = _measured_vectors(observed, trajectories, weights)
    matrix = None
    if pair_weights is not None:
        matrix = arguments.pair_weights(pair_weights, measured.size)[np.ix_(measured, measured)]
    if not seen.size:
        return np.nan
    return multivariate.Variogram(seen, paths, mass, max_pairs, order).score(matrix)


def correlation_weights(past: ArrayLike) -> Floats:
    """The pair weights of VS2 from past measurements, with days on the first axis.

    Each is Pearson's correlation over the days on which both values were measured. It is 0 where
    that is negative, and for a value that never varies.

    past: (day, ...), n values a day. Gives (n, n).

    >>> correlation_weights([[1.0, 2.0, 0.0], [2.0, 1.0, 0.0]])
    array([[1., 0., 0.],
           [0., 1., 0.],
           [0., 0., 0.]])
    """
    days = arguments.numbers(past, "past", may_be_missing=True)
    if days.ndim < 2 or len(days) < 2:
        raise InputError(f"past: the shape is {days.shape}; it needs two or more days of values")
    return multivariate.correlation_weights(days.reshape(len(days), -1))


def event_probability(
    trajectories: ArrayLike,
    envelope: ArrayLike,
    hours: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    event: events.EventName,
    k: float | None = None,
    h: float | None = None,
    xi: float | None = None,
) -> Floats:
    """Σ wₛ g(xₛ) for each site, where g is 1 if the event happens in a trajectory.

    Steps are on the last axis and start at the local clock times `hours`. Power and `envelope`
    are shares of capacity. Over the steps that start within `h`/2 hours of `k` o'clock, the gap
    |envelope − power| reaches `xi` at any step ("intermittent") or at every step
    ("long_lasting"), or varies by `xi` ("gradient"). The defaults are those of `[events]`.

    trajectories: (scenario, site, step). envelope: (site, step). hours: (step,). Gives (site,).

    >>> paths = [[0.9, 0.5, 0.9], [0.9, 0.9, 0.9]]
    >>> event_probability(paths, [1.0, 1.0, 1.0], hours=[10, 11, 12], event="gradient")
    array(0.5)
    """
    paths, mass = arguments.weighted_trajectories(trajectories, weights)
    sizes, threshold = _event_sizes(event, paths, envelope, hours, k, h, xi)
    return events.event_probability(sizes, threshold, mass)


def brier_score(
    observed: ArrayLike,
    trajectories: ArrayLike,
    envelope: ArrayLike,
    hours: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    event: events.EventName,
    k: float | None = None,
    h: float | None = None,
    xi: float | None = None,
) -> Floats:
    """(`event_probability` − g(y))² for each site; NaN where a step of the window is missing.

    observed: (site, step), as shares of capacity. The rest is as in `event_probability`.

    >>> paths = [[0.9, 0.5, 0.9], [0.9, 0.9, 0.9]]
    >>> brier_score([1.0, 1.0, 0.2], paths, [1.0, 1.0, 1.0], [10, 11, 12], event="intermittent")
    array(0.25)
    """
    paths, mass = arguments.weighted_trajectories(trajectories, weights)
    seen = arguments.observations(observed, paths.shape[1:], "trajectories")
    sizes, threshold = _event_sizes(event, paths, envelope, hours, k, h, xi)
    size, _ = _event_sizes(event, seen[None], envelope, hours, k, h, xi)
    return events.brier_score(size[0], sizes, threshold, mass)


def _measured_ranks(
    observed: ArrayLike, quantiles: ArrayLike, levels: ArrayLike | None
) -> tuple[Ints, Floats]:
    values, at = arguments.quantiles_at(quantiles, levels)
    seen = arguments.observations(observed, values.shape[:-1], "quantiles")
    return univariate.rank_range(seen, values)[:, np.isfinite(seen)], at


def _measured_vectors(
    observed: ArrayLike, trajectories: ArrayLike, weights: ArrayLike | None
) -> tuple[Floats, Floats, Floats, Mask]:
    paths, mass = arguments.weighted_trajectories(trajectories, weights)
    seen = arguments.observations(observed, paths.shape[1:], "trajectories").ravel()
    paths, measured = paths.reshape(len(paths), seen.size), np.isfinite(seen)
    return seen[measured], paths if measured.all() else paths[:, measured], mass, measured


def _event_sizes(
    event: events.EventName,
    paths: Floats,
    envelope: ArrayLike,
    hours: ArrayLike,
    k: float | None,
    h: float | None,
    xi: float | None,
) -> tuple[Floats, float]:
    if event not in events.EVENTS:
        raise InputError(f"event: {event!r} is not one of {', '.join(events.EVENTS)}")
    given = {"k": k, "h": h, "h_long_lasting": h, "xi": xi}
    settings = arguments.event_settings({key: v for key, v in given.items() if v is not None})
    ceiling, clock = arguments.numbers(envelope, "envelope"), arguments.numbers(hours, "hours")
    arguments.require_shape(ceiling, "envelope", paths.shape[1:], "as one trajectory")
    arguments.require_shape(clock, "hours", ceiling.shape[-1:], "one for each step")
    step_hours = arguments.step_hours(clock, settings.k)
    inside = events.window(clock, step_hours, settings.k, settings.width_hours(event))
    return events.event_size(event, paths, ceiling, inside), settings.xi
