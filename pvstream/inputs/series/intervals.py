"""Samples of every kind as stretches of time over which a rate is known."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask
from pvstream.inputs.samples import Samples, series_starts
from pvstream.inputs.spacing import HOLE_RATIO, MAX_LENGTH_S, infer_lengths

# Counter readings this near a day are kept with it, to bridge its first and last step.
COUNTER_REACH_S = 3600
# A leap is more than a plant can give, even with a late reading, and far above the rises near it.
_LEAP_SHARE, _LATE_READING_H, _LEAP_RATIO = 2.0, 0.25, 10.0


class Plants(NamedTuple):
    """What tells a counter's leaps and sleep from energy."""

    capacities: Floats
    is_dim: Callable[[Ints, Ints], Mask]
    """Whether the sun is down or nearly so, at sites and moments."""


@dataclass(frozen=True, eq=False)
class Intervals:
    """`rates` (variable, row) hold from `start_s` to `end_s`, or run linearly to `end_rates`."""

    samples: Samples
    start_s: Ints
    end_s: Ints
    rates: Floats
    end_rates: Floats | None = None


def affected_span(samples: Samples) -> tuple[Ints, Ints]:
    """The first and the last second on which each sample can bear."""
    time_s, length_s = samples.time_s, np.maximum(samples.length_s, 1)
    if samples.kind == "counter":
        return time_s - COUNTER_REACH_S, time_s + COUNTER_REACH_S - 1
    if samples.kind == "end":
        return time_s - length_s, time_s - 1
    return time_s, time_s + length_s - 1


def to_intervals(
    samples: Samples, step_s: int, day_end_s: int = 0, plants: Plants | None = None
) -> Intervals:
    """Sorted samples as intervals. A row that tells nothing gets an empty one."""
    length_s = samples.length_s
    if samples.kind == "held":
        has_next = ~np.roll(series_starts(samples.site, samples.issued_s), -1)
        gap_s = (np.roll(samples.time_s, -1) - samples.time_s) * has_next
        length_s = np.where(length_s > 0, length_s, gap_s * (gap_s <= MAX_LENGTH_S))
    elif not length_s.all():
        starts = series_starts(samples.site, samples.issued_s)
        looks_back = samples.kind in ("end", "counter")
        inferred_s = infer_lengths(starts, samples.time_s, looks_back=looks_back)
        length_s = np.where(length_s > 0, length_s, inferred_s)
    if samples.kind == "counter":
        return _from_counter(samples, length_s, step_s, plants)
    if samples.kind == "instant":
        return _from_instants(samples, length_s, day_end_s)
    start_s = samples.time_s - length_s if samples.kind == "end" else samples.time_s
    rates = samples.values
    if samples.is_amount:
        rates = rates * (3600 / np.maximum(length_s, 1))
    return Intervals(samples, start_s, start_s + length_s, rates)


def _from_instants(samples: Samples, length_s: Ints, day_end_s: int) -> Intervals:
    time_s, values = samples.time_s, samples.values
    next_s = np.roll(time_s, -1)
    has_next = ~np.roll(series_starts(samples.site, samples.issued_s), -1)
    is_joined = has_next & (next_s - time_s < HOLE_RATIO * length_s)
    held_s = time_s + length_s
    if samples.is_measured:
        # The next reading may yet come, and a step is learned only once. But the day's last step
        # must not wait for the next day.
        held_s = np.where(held_s >= day_end_s, held_s, time_s)
    end_values = np.where(is_joined, np.roll(values, -1, axis=1), values)
    return Intervals(samples, time_s, np.where(is_joined, next_s, held_s), values, end_values)


def _from_counter(
    samples: Samples, length_s: Ints, step_s: int, plants: Plants | None
) -> Intervals:
    """Each reading gives the interval since the one before."""
    time_s, reading = samples.time_s, samples.values[0]
    has_previous = ~series_starts(samples.site, samples.issued_s)
    previous_s, previous = np.roll(time_s, 1), np.roll(reading, 1)
    gap_s = time_s - previous_s
    has_fallen = has_previous & (reading < previous)
    is_reset = has_fallen & (reading < previous / 2)
    dropout = _dropouts(reading, has_previous, has_fallen)
    # Across a hole the energy is known, but not when it came, unless there was none.
    is_bridged = (gap_s <= step_s) | (gap_s < HOLE_RATIO * length_s) | (reading == previous)
    is_known = has_previous & is_bridged & (is_reset | ~has_fallen) & ~dropout
    energy = np.where(is_reset, reading, reading - previous)
    if plants:
        rise = np.where(has_previous, np.maximum(energy, 0), 0)
        most = plants.capacities[samples.site] * (_LEAP_SHARE * gap_s / 3600 + _LATE_READING_H)
        is_leap = _leaps(rise, most, samples.site, previous == 0)
        stretch = (~has_previous | (reading != previous)).cumsum()
        is_silent = dropout | is_leap | np.isin(stretch, stretch[is_leap & (previous == 0)] - 1)
        is_known &= ~is_silent
        # A counter that reads zero while its inverter sleeps has missed nothing.
        asleep = np.flatnonzero(is_silent & has_previous & ((reading == 0) | (previous == 0)))
        asleep = asleep[gap_s[asleep] <= COUNTER_REACH_S]
        if len(asleep):
            for moment_s in (previous_s, time_s):
                asleep = asleep[plants.is_dim(samples.site[asleep], moment_s[asleep])]
            is_known[asleep], energy[asleep] = True, 0
    rates = energy * 3600 / np.maximum(gap_s, 1)
    return Intervals(samples, np.where(is_known, previous_s, time_s), time_s, rates[None])


def _leaps(rise: Floats, most: Floats, site: Ints, is_from_zero: Mask) -> Mask:
    """Rises that are no energy. Those of a wrong unit or a coarse counter are like the others."""
    is_leap = rise > most
    if not is_leap.any():
        return is_leap
    is_usual = (rise > 0) & ~is_leap
    rises, usual = np.bincount(site, rise > 0)[site], np.bincount(site, is_usual)[site]
    is_rare = rises - usual <= 0.25 * rises
    stands_out = rise > _LEAP_RATIO * np.maximum(np.roll(rise, 1), np.roll(rise, -1))
    return np.asarray(is_leap & (is_rare | (is_from_zero & stands_out)))


def _dropouts(reading: Floats, has_previous: Mask, has_fallen: Mask) -> Mask:
    """From a fall to the leap back, where a logger wrote one low value while it had no answer."""
    rows = np.arange(len(reading))
    stretch_start = np.maximum.accumulate(
        np.where(~has_previous | (reading != np.roll(reading, 1)), rows, 0)
    )
    fall = np.roll(stretch_start, 1)
    leaps_back = has_previous & has_fallen[fall] & (reading >= reading[fall - 1])
    return np.asarray(leaps_back | np.isin(stretch_start, fall[leaps_back]))
