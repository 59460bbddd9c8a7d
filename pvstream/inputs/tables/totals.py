"""Working back each interval from totals or means that run from a run's or a bucket's start."""

import datetime as dt
from dataclasses import replace

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask
from pvstream.inputs.samples import NO_RUN, Samples, series_starts
from pvstream.inputs.spacing import HOLE_RATIO, MAX_LENGTH_S

# Rounding lets a running total fall a little; more than this share is a new start.
_RESTART_SHARE = 0.01
_USUAL_BUCKETS_H = (24, 12, 6, 3)
_ENOUGH_RATIOS = 24
_RADIATION = ("ghi", "dni", "dhi", "bhi")


def from_totals(totals: Samples, bucket: dt.timedelta | None) -> tuple[Samples, list[str]]:
    """The amount of each interval, and any doubts. Without `bucket`, deep falls may show one."""
    bucket_s, doubts = int(bucket.total_seconds()) if bucket else 0, list[str]()
    names, previous = ", ".join(totals.variables), _previous(totals)
    is_large = previous > 0.25 * totals.values.max(1, keepdims=True)
    following = np.roll(totals.values, -1, axis=1)
    is_dip = (is_large & (totals.values < 0.1 * previous) & (following >= previous)).any(0)
    is_dip &= ~np.roll(series_starts(totals.site, totals.issued_s), -1)
    if is_dip.any():
        amounts, doubts = from_totals(totals.take(~is_dip), bucket)
        return amounts, [
            f"the total of {names} falls and leaps back; that row is left out",
            *doubts,
        ]
    if not bucket_s and (is_large & (totals.values < 0.8 * previous)).any():
        bucket_s = _find_bucket_s(totals, previous, is_large)
        if bucket_s:
            doubts.append(
                f"the total of {names} falls every {bucket_s // 3600} hours, and is taken to begin "
                f'anew then; if that is right, set [weather] bucket = "{bucket_s // 3600}h"'
            )
    amounts, falls = _differences(totals, bucket_s)
    if (falls & is_large & (totals.values < 0.8 * previous)).any():
        doubts.append(
            f"the total of {names} falls within a run, and those intervals count as zero; if it "
            'begins anew at fixed times, set [weather] bucket, such as "6h"'
        )
    if not amounts:
        doubts.append(
            f"no value of {names} can be worked out; "
            "a running total needs the whole run in one file"
        )
    return amounts, doubts


def from_running_means(means: Samples, bucket: dt.timedelta | None) -> tuple[Samples, list[str]]:
    """The amount of each interval, and any doubts."""
    if not bucket and (means.issued_s == NO_RUN).any():
        doubt = "a running mean needs [weather] bucket or a column `issued`, and is left out"
        return means.take(slice(0)), [doubt]
    bucket_s = int(bucket.total_seconds()) if bucket else 0
    totals = _as_totals(means, bucket_s)
    amounts, falls = _differences(totals, bucket_s)
    if (falls & (totals.values < 0.8 * _previous(totals)) & (means.values > 1)).any():
        names = ", ".join(means.variables)
        return amounts, [f"{names} falls faster than a running mean can; check [weather] bucket"]
    return amounts, []


def running_mean_doubts(means: Samples) -> list[str]:
    """Radiation that fades after sunset just as the mean since a bucket's start does."""
    names = [name for name in means.variables if name in _RADIATION]
    if not names or means.is_amount:
        return []
    means = replace(means, values=means.values[[means.variables.index(names[0])]])
    for hours in _USUAL_BUCKETS_H:
        totals = _as_totals(means, hours * 3600)
        previous = _previous(totals) * ~_begins_bucket(totals, hours * 3600)
        is_bright = (previous > 0) & (np.roll(means.values, 1, axis=1) > 5)
        ratio = totals.values[is_bright] / previous[is_bright]
        # True means fall towards sunset faster than a running one can, which then stands still.
        stands_still = np.count_nonzero(ratio < 1.01) >= max(2, 0.03 * len(ratio))
        has_sunsets = len(np.unique(ratio)) >= _ENOUGH_RATIOS and (means.values == 0).mean() > 0.1
        if (ratio > 0.97).all() and (stands_still or has_sunsets):
            return [
                f"{names[0]} looks like the mean since the start of each {hours} hours; if so, set "
                f'[weather] running_mean = ["{names[0]}"] and bucket = "{hours}h"'
            ]
    return []


def _previous(totals: Samples) -> Floats:
    starts = series_starts(totals.site, totals.issued_s)
    return np.where(starts, 0.0, np.roll(totals.values, 1, axis=1))


def _origin_s(totals: Samples, bucket_s: int) -> Ints:
    """When each row's total began. Without a run, buckets count from midnight UTC."""
    if not bucket_s:
        return totals.issued_s
    run_s = np.where(totals.issued_s == NO_RUN, 0, totals.issued_s)
    return run_s + (totals.time_s - 1 - run_s) // bucket_s * bucket_s


def _begins_bucket(totals: Samples, bucket_s: int) -> Mask:
    is_first = np.roll(totals.time_s, 1) <= _origin_s(totals, bucket_s)
    return series_starts(totals.site, totals.issued_s) | (is_first & (bucket_s > 0))


def _as_totals(means: Samples, bucket_s: int) -> Samples:
    return replace(means, values=means.values * (means.time_s - _origin_s(means, bucket_s)) / 3600)


def _find_bucket_s(totals: Samples, previous: Floats, is_large: Mask) -> int:
    """The longest usual bucket at whose starts, and nowhere else, large totals mostly fall."""
    falls = is_large & (totals.values < 0.9 * previous)
    for hours in _USUAL_BUCKETS_H:
        begins = _begins_bucket(totals, hours * 3600)
        if not (falls & ~begins).any() and falls.sum() > 0.6 * (is_large & begins).sum():
            # Without runs, a fall marks a new start anyway, and a daily one comes in the dark.
            return 0 if hours == 24 and (totals.issued_s == NO_RUN).all() else hours * 3600
    return 0


def _differences(totals: Samples, bucket_s: int) -> tuple[Samples, Mask]:
    """The amounts, and (variable, row) where a total falls although it has not begun anew."""
    time_s, starts = totals.time_s, series_starts(totals.site, totals.issued_s)
    begins, keys = _begins_bucket(totals, bucket_s), totals.keys.copy()
    keys[3] = time_s - np.where(begins, _origin_s(totals, bucket_s), np.roll(time_s, 1))
    previous = _previous(totals) * ~begins
    falls = totals.values < (1 - _RESTART_SHARE) * previous
    has_restarted = falls & (totals.issued_s == NO_RUN) & (not bucket_s)
    amounts = np.maximum(totals.values - previous * ~has_restarted, 0)
    # A file that begins in the middle of a run has no first interval.
    following_s = np.where(np.roll(starts, -1), 3600, np.roll(keys[3], -1))
    is_known = (keys[3] > 0) & (keys[3] <= MAX_LENGTH_S) & (time_s > totals.issued_s)
    is_known &= ~starts | (keys[3] < HOLE_RATIO * following_s) | (bucket_s > 0)
    known = Samples("end", True, totals.variables, keys, amounts).take(is_known)
    return known, falls & ~has_restarted
