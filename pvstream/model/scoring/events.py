"""The three events of Golestaneh, Pinson and Gooi (2016), in NumPy alone.

An event looks at the gap |envelope − power| over a window of steps. It is `intermittent` when the
gap reaches ξ at any step, `long_lasting` when it does at every step, and `gradient` when the
largest and the smallest gap are ξ or more apart. Each has a size, which is compared with ξ.
"""

from typing import Literal, get_args

import numpy as np

from pvstream.base.arrays import Floats, Mask

EventName = Literal["intermittent", "long_lasting", "gradient"]
EVENTS: tuple[EventName, ...] = get_args(EventName)

# No civil time zone is further than this from the sun.
_FOREIGN_CLOCK_HOURS = 3.0


def site_clocks(local_hours: Floats, hour_angle_rad: Floats, step_hours: float) -> Floats:
    """The (site, step) clock on which `k` is read, at the start of each step.

    It is the day's own, except at sites for which that is no local time, such as Australian
    sites on UTC days. Those use their solar time.
    """
    solar_hours = (12 + hour_angle_rad * 12 / np.pi - step_hours / 2) % 24
    is_foreign = hours_apart(solar_hours, local_hours).min(-1) > _FOREIGN_CLOCK_HOURS
    return np.where(is_foreign[..., None], solar_hours, local_hours)


def window(clock_hours: Floats, step_hours: float, k: float, h: float) -> Mask:
    """The step that starts nearest to `k` o'clock, and those that start within h/2 hours of it.

    Steps lie along the last axis. A window is cut at the ends of the day and never wraps.

    >>> np.flatnonzero(window(np.arange(24.0), 1.0, k=11, h=4))
    array([ 9, 10, 11, 12, 13])
    """
    middle = hours_apart(clock_hours, k).argmin(-1)[..., None]
    steps_away = np.abs(np.arange(clock_hours.shape[-1]) - middle)
    return np.asarray(steps_away * step_hours <= h / 2 + 1e-9)


def event_size(event: EventName, power: Floats, envelope: Floats, inside: Mask) -> Floats:
    """What is compared with ξ; NaN where a step of the window is missing.

    Steps lie along the last axis, and `envelope` and `inside` broadcast against `power`.

    >>> event_size("gradient", np.array([0.5, 0.25, 0.0]), np.ones(3), np.array([1, 1, 0], bool))
    array(0.25)
    """
    windows = inside.reshape(-1, inside.shape[-1])
    steps = np.flatnonzero(windows.any(0))
    # Indexing leaves the steps outermost in memory, where NumPy reduces them fastest.
    gap = np.abs(envelope[..., steps] - power[..., steps])
    counts = True if windows[:, steps].all() else inside[..., steps]
    if event == "long_lasting":
        return np.asarray(gap.min(-1, where=counts, initial=np.inf))
    largest = gap.max(-1, where=counts, initial=0)
    if event == "intermittent":
        return np.asarray(largest)
    return np.asarray(largest - gap.min(-1, where=counts, initial=np.inf))


def event_probability(sizes: Floats, xi: float | Floats, weights: Floats) -> Floats:
    """The weight of the scenarios, along the first axis, in which the event happens."""
    return np.asarray(((sizes >= xi).T @ weights).T.clip(max=1))


def brier_score(
    observed_size: Floats, sizes: Floats, xi: float | Floats, weights: Floats
) -> Floats:
    """The squared error of the event's probability; NaN where the observed size is."""
    happened = np.where(np.isnan(observed_size), np.nan, observed_size >= xi)
    return np.asarray(np.square(event_probability(sizes, xi, weights) - happened))


def hours_apart(first: Floats, second: Floats | float) -> Floats:
    """The distance between clock times, the short way round."""
    return np.asarray(np.abs((first - second + 12) % 24 - 12))
