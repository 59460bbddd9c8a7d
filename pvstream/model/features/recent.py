"""What each plant has produced lately, at the same time of day."""

from dataclasses import dataclass

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask, State, rearrange
from pvstream.base.days import SECONDS_PER_DAY, Day
from pvstream.solar.sun import Sun

# The largest of 99 past values is exceeded by the next one with a chance of 1%.
_ENVELOPE_DAYS = 99
_RECENT_DAYS = 30
_UNKNOWN_CEILING = 1.1
# A day is covered if it gives less than this of what physics expects, over this much of its light.
_COVERED_SHARE, _JUDGED_SHARE = 0.05, 0.6
# Keeps ratios to the clear sky finite at dawn and dusk, in kW/m².
_TWILIGHT_KW_M2 = 0.1


def clear_scale(sun: Sun) -> Floats:
    """The size of clear-day output, as a share of capacity. Models work on power over this."""
    return sun.clear_poa / 1000 + _TWILIGHT_KW_M2


@dataclass(frozen=True, eq=False)
class RecentDays:
    """The days before one day, as (site, step, days back) with yesterday first."""

    ratio: Floats
    """Measured power, as a share of capacity, over the clear scale of its own time."""
    physical_ratio: Floats
    """What physics made of the weather forecast, on the scale of `ratio`."""
    covered_days: Ints
    """(site,): for how many of the newest days the plant has been covered. `ratio` skips them."""
    highest_ratio: Floats
    """(site, step), over the last 99 days."""
    days_known: Ints
    """(site, step), of those 99."""

    def envelope(self, sun: Sun) -> Floats:
        """The 99% quantile of power whatever the weather, as a share of capacity."""
        unknown = np.exp(-self.days_known / 5)
        ratio = np.fmax(self.highest_ratio, unknown * _UNKNOWN_CEILING)
        return np.asarray(ratio * clear_scale(sun) * sun.lit)


class RecentOutput:
    """A ring of the last 99 days of clean measurements."""

    def __init__(self, sites: int, step_s: int) -> None:
        self._steps_per_day = SECONDS_PER_DAY // step_s
        # Spare days, so that learning today does not overwrite what a revision of today looks at.
        size = (_ENVELOPE_DAYS + 2) * self._steps_per_day
        self._step_numbers = np.full(size, np.iinfo(np.int64).min)
        # Half precision is 0.05%, and halves the largest part of a big fleet's state.
        self._values = np.full((3, sites, size), np.nan, np.float16)

    def record(self, day: Day, sun: Sun, share: Floats, physical: Floats, where: Mask) -> None:
        """Keep the steps of a day that `where` marks. A `share` of NaN takes one back."""
        numbers = day.starts_s // day.step_s
        slots = numbers % len(self._step_numbers)
        self._values[:, :, slots[self._step_numbers[slots] < numbers]] = np.nan
        self._step_numbers[slots] = np.maximum(self._step_numbers[slots], numbers)
        scale = clear_scale(sun)
        fresh = where & (self._step_numbers[slots] == numbers)
        values = np.stack(
            [share, share / scale, np.where(np.isnan(share), np.nan, physical / scale)]
        )
        self._values[:, :, slots] = np.where(fresh, values, self._values[:, :, slots])

    def before(self, day: Day, sun: Sun, skipped_days: int = 0) -> RecentDays:
        """Only what was measured before the day starts, and before the days skipped."""
        ratio = self._gather(day, 1, _ENVELOPE_DAYS, skipped_days)
        recent = ratio[..., :_RECENT_DAYS]
        physical = self._gather(day, 2, _RECENT_DAYS, skipped_days)
        is_covered, is_known = covered_days(recent, physical, sun)
        # The newest days, passing over those of which too little is known.
        spell = np.logical_and.accumulate(is_covered | ~is_known, axis=1) & is_covered
        if is_covered.any():
            # The days before a spell of snow say more of the plant than those under it.
            physical = self._gather(day, 2, _ENVELOPE_DAYS, skipped_days)
            left_out = covered_days(ratio, physical, sun)[0][:, None]
            kept = np.argsort(left_out, axis=2, kind="stable")[..., :_RECENT_DAYS]
            recent, physical = (
                np.take_along_axis(np.where(left_out, np.nan, each), kept, axis=2)
                for each in (ratio, physical)
            )
        return RecentDays(
            ratio=recent,
            physical_ratio=physical,
            covered_days=spell.sum(1),
            highest_ratio=np.fmax.reduce(ratio, axis=2),
            days_known=np.isfinite(ratio).sum(2),
        )

    def shares_before(self, day: Day) -> Floats:
        """Power as a share of capacity, as (site, step, days back) with yesterday first."""
        return self._gather(day, 0, _RECENT_DAYS)

    def _gather(self, day: Day, layer: int, days: int, skipped_days: int = 0) -> Floats:
        numbers = day.starts_s // day.step_s
        wanted = numbers[:, None] - self._steps_per_day * (skipped_days + np.arange(1, days + 1))
        slots = wanted % len(self._step_numbers)
        values = np.take(self._values[layer], slots, axis=1).astype(np.float32)
        values[:, (self._step_numbers[slots] != wanted) | (wanted >= numbers[0])] = np.nan
        return values

    def get_state(self) -> State:
        return {"step_numbers": self._step_numbers.copy(), "values": self._values.copy()}

    def set_state(self, state: State, stored_at: Ints) -> None:
        self._step_numbers = state["step_numbers"].copy()
        self._values = rearrange(state["values"], stored_at, np.nan, axis=1)


def covered_days(ratio: Floats, physical_ratio: Floats, sun: Sun) -> tuple[Mask, Mask]:
    """(site, day): the days of next to no output, as under snow, and those that can be judged."""
    paired = np.isfinite(ratio + physical_ratio)
    layers = np.where(paired, ratio, 0), np.where(paired, physical_ratio, 0), paired
    light = sun.clear_poa.astype(np.float32)[:, None]
    measured, physical, seen = ((light @ each)[:, 0] for each in layers)
    is_known = seen > _JUDGED_SHARE * light.sum(2)
    return is_known & (measured < _COVERED_SHARE * physical), is_known


def sample_quantiles(samples: Floats, levels: Floats) -> tuple[Floats, Ints]:
    """Quantiles along the last axis, passing over NaN, and how many values each rests on.

    >>> sample_quantiles(np.array([[3.0, np.nan, 1.0]]), np.array([0.25, 0.5]))
    (array([[1.5, 2. ]]), array([2]))
    """
    ordered = np.sort(samples, axis=-1)
    count = np.isfinite(ordered).sum(-1)
    last = np.maximum(count - 1, 0)[..., None]
    position = last * levels
    below = position.astype(np.intp)
    first = ordered.shape[-1] * np.arange(count.size).reshape(last.shape)
    low, high = ordered.take(first + below), ordered.take(first + np.minimum(below + 1, last))
    return low + (position - below) * (high - low), count
