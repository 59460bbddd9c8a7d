"""What each plant has produced lately, at the same time of day."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask, State
from pvstream.base.blocks import Blocks
from pvstream.base.days import SECONDS_PER_DAY, Day
from pvstream.solar.sun import Sun

# The largest of 99 past values is exceeded by the next one with a chance of 1%.
_ENVELOPE_DAYS = 99
RECENT_DAYS = 30
# With spare days, so that learning today drops none that a revision of today looks at.
_KEPT_DAYS = _ENVELOPE_DAYS + 3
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
    """The last 99 days of clean measurements, as one array for each UTC day."""

    def __init__(self, blocks: Blocks, step_s: int) -> None:
        self._blocks, self._steps_per_day = blocks, SECONDS_PER_DAY // step_s
        # (site, layer, step). Half precision is 0.05%, and halves a large part of the state.
        self._days: dict[int, Floats] = {}

    def record(self, day: Day, sun: Sun, share: Floats, physical: Floats, where: Mask) -> None:
        """Keep the steps of a day that `where` marks. A `share` of NaN takes one back."""
        numbers, steps = np.divmod(day.starts_s // day.step_s, self._steps_per_day)
        scale = clear_scale(sun)
        layers = share, share / scale, np.where(np.isnan(share), np.nan, physical / scale)
        for number in sorted(set(numbers[where.any(0)].tolist())):
            blank = np.full((len(share), len(layers), self._steps_per_day), np.nan, np.float16)
            values, own = np.array(self._days.get(number, blank)), numbers == number
            inside = slice(steps[own][0], steps[own][-1] + 1)
            for layer, news in enumerate(layers):
                np.copyto(values[:, layer, inside], news[:, own], where=where[:, own])
            self._days[number] = self._blocks.keep(values)
        for number in sorted(self._days)[:-_KEPT_DAYS]:
            del self._days[number]

    def window(self, day: Day, days: int = _ENVELOPE_DAYS, skipped_days: int = 0) -> "RecentWindow":
        """Only what was measured before the day starts, and before the days skipped."""
        first, last = (int(start_s) // SECONDS_PER_DAY for start_s in day.starts_s[[0, -1]])
        numbers = range(first - skipped_days - days, last - skipped_days)
        held = [self._days.get(number) for number in numbers]
        return RecentWindow(day, skipped_days, days, held, self._blocks.sites)

    def get_state(self) -> State:
        return {"days": {str(number): values for number, values in self._days.items()}}

    def set_state(self, state: State, stored_at: Ints) -> None:
        self._days = {
            int(number): self._blocks.rearrange(values, stored_at, np.nan)
            for number, values in state["days"].items()
        }


@dataclass(frozen=True, eq=False)
class RecentWindow:
    """The UTC days that one day looks back on, oldest first. One with no measurements is None."""

    day: Day
    skipped_days: int
    days: int
    held: list[Floats | None]
    sites: int

    def of_sites(self, sites: slice) -> "RecentWindow":
        """That of one block."""
        held = [None if values is None else values[sites] for values in self.held]
        return replace(self, held=held, sites=len(range(self.sites)[sites]))

    def before(self, sun: Sun) -> RecentDays:
        """What the models are shown of it."""
        ratio = self._gather(1, _ENVELOPE_DAYS)
        recent = ratio[..., :RECENT_DAYS]
        physical = self._gather(2, RECENT_DAYS)
        is_covered, is_known = covered_days(recent, physical, sun)
        # The newest days, passing over those of which too little is known.
        spell = np.logical_and.accumulate(is_covered | ~is_known, axis=1) & is_covered
        if is_covered.any():
            # The days before a spell of snow say more of the plant than those under it.
            physical = self._gather(2, _ENVELOPE_DAYS)
            left_out = covered_days(ratio, physical, sun)[0][:, None]
            kept = np.argsort(left_out, axis=2, kind="stable")[..., :RECENT_DAYS]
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

    def shares(self) -> Floats:
        """Power as a share of capacity, as (site, step, days back) with yesterday first."""
        return self._gather(0, RECENT_DAYS)

    @cached_property
    def _timeline(self) -> Floats:
        """(site, layer, step) over all the days, and then a blank one."""
        blank = np.full((self.sites, 3, SECONDS_PER_DAY // self.day.step_s), np.nan, np.float16)
        days = [blank if values is None else values for values in self.held]
        return np.concatenate([*days, blank], axis=2)

    def _gather(self, layer: int, days: int) -> Floats:
        steps_per_day, steps = SECONDS_PER_DAY // self.day.step_s, np.arange(self.day.steps)
        first = self.day.starts_s[0] // self.day.step_s % steps_per_day
        wanted = steps[:, None] - steps_per_day * np.arange(1, days + 1)
        # A day of 25 hours would see its own first hour.
        is_before = wanted < steps_per_day * self.skipped_days
        places = np.where(is_before, first + steps_per_day * self.days + wanted, -1)
        return np.take(self._timeline[:, layer], places, axis=1).astype(np.float32)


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
