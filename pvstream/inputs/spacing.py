"""Telling from the stamps alone how much time each row covers."""

import numpy as np

from pvstream.base.arrays import Ints, Mask
from pvstream.config.inputs import MAX_INTERVAL

MAX_LENGTH_S = int(MAX_INTERVAL.total_seconds())
# A gap this many times the usual one is a hole; a shorter one is a logger's uneven clock.
HOLE_RATIO = 1.5
_STEADY_GAPS = 4


def infer_lengths(starts: Mask, time_s: Ints, *, looks_back: bool) -> Ints:
    """The length of each row of sorted series that begin at `starts`, or 0 if it cannot be told.

    A row reaches to the next stamp, or with `looks_back` to the one before. Beside a hole it has
    the usual length, which may change along a series, as that of a weather run does.

    >>> infer_lengths(np.arange(5) == 0, np.array([0, 300, 600, 1800, 2100]), looks_back=False)
    array([300, 300, 300, 300, 300])
    """
    gap_s = np.empty_like(time_s)
    np.subtract(time_s[1:], time_s[:-1], out=gap_s[1:])
    gap_s[starts] = 0
    longest_s, firsts = gap_s.max(initial=0), np.flatnonzero(starts)
    is_even = np.count_nonzero(gap_s == longest_s) + len(firsts) == len(gap_s)
    if is_even and longest_s <= MAX_LENGTH_S:
        gap_s[firsts[np.diff(firsts, append=len(gap_s)) > 1]] = longest_s
        return gap_s
    if not looks_back:
        gap_s = np.roll(gap_s, -1)
    usual_s = _usual_gaps(starts, gap_s)
    length_s = np.where((gap_s > 0) & (gap_s < HOLE_RATIO * usual_s), gap_s, usual_s)
    return np.where(length_s <= MAX_LENGTH_S, length_s, 0)


def is_between_readings(starts: Mask, time_s: Ints, has_value: Mask) -> Mask:
    """Rows without a value that are off the readings' rhythm, as a log's status rows are.

    >>> time_s = np.array([0, 300, 318, 600, 900, 1200])
    >>> is_between_readings(time_s == 0, time_s, np.array([1, 1, 0, 1, 0, 1], bool)).nonzero()
    (array([2]),)
    """
    before_s = np.where(starts, np.inf, np.diff(time_s, prepend=0))
    if starts.all():
        return ~starts
    both = has_value & np.roll(has_value, 1) & ~starts
    usual_s = np.median(before_s[both]) if both.any() else np.quantile(before_s[~starts], 0.9)
    return np.asarray(~has_value & (np.minimum(before_s, np.roll(before_s, -1)) < 0.75 * usual_s))


def _usual_gaps(starts: Mask, gap_s: Ints) -> Ints:
    """The gap of the last steady stretch in the series, else of the next, else the median."""
    series, rows = starts.cumsum() - 1, np.arange(len(starts))
    stretch = (starts | (gap_s != np.roll(gap_s, 1))).cumsum()
    is_steady = (np.bincount(stretch)[stretch] >= _STEADY_GAPS) & (gap_s > 0)
    before = np.maximum.accumulate(np.where(is_steady, rows, 0))
    after = np.minimum.accumulate(np.where(is_steady, rows, len(rows) - 1)[::-1])[::-1]

    ranked = gap_s[np.lexsort((gap_s, series))]
    # Each series has one gap of 0, at its edge, which ranks first.
    usual_s = ranked[np.flatnonzero(starts) + np.bincount(series) // 2][series]
    for nearest in (after, before):
        usual_s = np.where(
            is_steady[nearest] & (series[nearest] == series), gap_s[nearest], usual_s
        )
    return np.asarray(usual_s)
