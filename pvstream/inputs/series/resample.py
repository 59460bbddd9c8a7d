"""Laying one day's samples on its steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask
from pvstream.base.days import Day
from pvstream.inputs.samples import NO_RUN, Samples, expand_ranges, group_by_form, merge
from pvstream.inputs.series.clear_sky import FOLLOWS_SUN, ClearSkyProfile
from pvstream.inputs.series.intervals import Intervals, Plants, to_intervals

# Loggers stamp a few seconds late or early; that leaves no step incomplete.
JITTER_S = 20
_MAX_CLEAR_SKY_INDEX = 1.5
# Under less clear-sky light than this, the clear-sky index is too noisy to carry forward.
_DAWN_W_M2 = 20.0
# Under less than this, an inverter that does not answer is asleep.
_ASLEEP_W_M2 = 30.0


class _Pieces(NamedTuple):
    """Intervals cut at the edges of the steps. Times count from the start of the day."""

    cell: Ints
    issued_s: Ints
    arrival: Ints
    start_s: Ints
    end_s: Ints
    rates: Floats


@dataclass(frozen=True)
class Resampler:
    """The steps of one day at every site."""

    day: Day
    sites: int
    clear_sky: Callable[[], ClearSkyProfile]
    ac_limits: Floats
    capacities: Floats
    cutoff_s: int

    def resample(self, held: Sequence[Samples]) -> tuple[dict[str, Floats], dict[str, Ints]]:
        """Each variable's (site, step) means, and the run that each is from. `held` is merged."""
        sources: dict[str, tuple[int, ...]] = {}
        for index, samples in enumerate(held):
            for variable in samples.variables:
                sources[variable] = (*sources.get(variable, ()), index)
        # Variables that came in the same rows share all the work on time.
        together: dict[tuple[int, ...], list[str]] = {}
        for variable, indices in sources.items():
            together.setdefault(indices, []).append(variable)

        means: dict[str, Floats] = {}
        runs_s: dict[str, Ints] = {}
        for indices, variables in together.items():
            forms = _by_form([held[index] for index in indices], tuple(variables))
            cut = [self._cut(self.intervals(samples)) for samples in forms]
            pieces = _Pieces(*(np.concatenate(part, axis=-1) for part in zip(*cut, strict=True)))
            if len(pieces.cell):
                cells, run_s = self._average(pieces, self._needed_s(variables))
                means |= zip(variables, cells.reshape(len(variables), self.sites, -1), strict=True)
                runs_s |= dict.fromkeys(variables, run_s.reshape(self.sites, -1))
        return {variable: means[variable] for variable in sorted(means)}, runs_s

    def intervals(self, samples: Samples) -> Intervals:
        """The stretches of time that one form of the day's samples gives."""
        start_s, end_s = int(self.day.start.timestamp()), int(self.day.end.timestamp())

        def is_dim(site: Ints, time_s: Ints) -> Mask:
            return self.clear_sky().at("ghi", site, time_s - start_s) < _ASLEEP_W_M2

        return to_intervals(samples, self.day.step_s, end_s, Plants(self.capacities, is_dim))

    def _needed_s(self, variables: Sequence[str]) -> int:
        """How much of a step must be covered for it to have a value."""
        if "power" in variables:
            return self.day.step_s - JITTER_S
        return 1 if "curtailed" in variables else self.day.step_s // 2

    def _cut(self, intervals: Intervals) -> _Pieces:
        step_s, steps, samples = self.day.step_s, self.day.steps, intervals.samples
        day_start_s = int(self.day.start.timestamp())
        start_s, end_s = intervals.start_s - day_start_s, intervals.end_s - day_start_s
        first_step = start_s // step_s
        counts = np.where(end_s > start_s, (end_s - 1) // step_s - first_step + 1, 0)
        row, step = expand_ranges(first_step, counts)
        site, length_s = samples.site[row], (end_s - start_s)[row]
        from_s = np.maximum(start_s[row], step * step_s)
        to_s = np.minimum(end_s[row], (step + 1) * step_s)
        rates = intervals.rates[:, row]
        straddles = (end_s - JITTER_S) // step_s > (start_s + JITTER_S) // step_s
        is_coarse = straddles[row] & (length_s >= step_s) & (samples.kind != "held")
        if intervals.end_rates is not None:
            progress = ((from_s + to_s) / 2 - start_s[row]) / length_s
            rates += (intervals.end_rates[:, row] - rates) * progress
            is_coarse &= length_s > step_s + JITTER_S

        for rate, variable in zip(rates, samples.variables, strict=True):
            if variable not in FOLLOWS_SUN or not is_coarse.any():
                continue
            profile = self.clear_sky()
            clear = profile.over_step(variable, site, step)
            # What the inverter cannot give must not come of our sharing out, or it gets flagged.
            ac_limit = np.maximum(self.ac_limits[site], rate) if variable == "power" else None
            if intervals.end_rates is None:
                mean = np.bincount(row, clear * (to_s - from_s))[row] / length_s
                rate *= np.divide(clear, mean, out=np.ones(len(row)), where=is_coarse & (mean > 0))
                if ac_limit is not None:
                    _redistribute_clipped(rate, ac_limit, row, to_s - from_s)
            else:
                # Between instants it is the clear-sky index that runs smoothly. One that is held
                # has no second end.
                is_held = (intervals.end_rates == intervals.rates).all(0)[row]
                at_start = profile.at(variable, site, start_s[row])
                at_end = np.where(is_held, at_start, profile.at(variable, site, end_s[row]))
                between = at_start + (at_end - at_start) * progress
                between = np.maximum(between, np.where(is_held, _DAWN_W_M2, 1.0))
                most = np.inf if variable.endswith("power") else _MAX_CLEAR_SKY_INDEX
                rate[is_coarse] = (np.minimum(rate / between, most) * clear)[is_coarse]
                if ac_limit is not None:
                    np.minimum(rate, ac_limit, out=rate)

        pieces = _Pieces(
            site * steps + step, samples.issued_s[row], samples.arrival[row], from_s, to_s, rates
        )
        inside = (step >= 0) & (step < steps)
        return pieces if inside.all() else _Pieces._make(part[..., inside] for part in pieces)

    def _average(self, pieces: _Pieces, needed_s: int) -> tuple[Floats, Ints]:
        """(variable, cell) means from the best run that covers each cell, and that run."""
        means = np.full((len(pieces.rates), self.sites * self.day.steps), np.nan)
        used_s = np.full(means.shape[1], NO_RUN)
        is_whole = (pieces.end_s - pieces.start_s == self.day.step_s).all()
        if is_whole and (np.diff(pieces.cell) > 0).all():
            # The usual case: each step has one sample, so there is nothing to choose or to weigh.
            means[:, pieces.cell], used_s[pieces.cell] = pieces.rates, pieces.issued_s
            return means, used_s

        runs_s, run = np.unique(pieces.issued_s, return_inverse=True)
        # Runs in time come first, newest first; then the late ones, oldest first.
        in_time = int(np.searchsorted(runs_s, self.cutoff_s, side="right"))
        runs_s[:in_time] = runs_s[:in_time][::-1].copy()
        rank = np.where(run < in_time, in_time - 1 - run, run)
        slots, slot = np.unique(pieces.cell * len(runs_s) + rank, return_inverse=True)

        seconds = _not_overridden_s(slot, pieces, self.day.step_s)
        covered_s = np.bincount(slot, seconds)
        weight = seconds / covered_s[slot]
        usable = np.flatnonzero(covered_s >= needed_s)
        cell, first = np.unique(slots[usable] // len(runs_s), return_index=True)
        best = usable[first]
        for mean, rate in zip(means, pieces.rates, strict=True):
            mean[cell] = np.bincount(slot, rate * weight)[best]
        used_s[cell] = runs_s[slots[best] % len(runs_s)]
        return means, used_s


def _by_form(held: Sequence[Samples], variables: tuple[str, ...]) -> list[Samples]:
    """The rows of these variables, merged into one set for each kind."""
    selected = []
    for samples in held:
        if samples.variables != variables:
            wanted = [samples.variables.index(variable) for variable in variables]
            samples = replace(samples, variables=variables, values=samples.values[wanted])
        selected.append(samples)
    return [parts[0] if len(parts) == 1 else merge(parts) for parts in group_by_form(selected)]


def _redistribute_clipped(rate: Floats, ac_limit: Floats, row: Ints, seconds: Ints) -> None:
    """Move power above the AC limit to the other pieces of its row, as far as they have room."""
    while (rate > ac_limit).any():
        excess = np.bincount(row, np.maximum(rate - ac_limit, 0) * seconds)[row]
        is_free = rate < ac_limit
        free = np.bincount(row, rate * is_free * seconds)[row]
        np.minimum(rate, ac_limit, out=rate)
        rate *= 1 + np.divide(excess, free, out=np.zeros(len(row)), where=is_free & (free > 0))


def _not_overridden_s(slot: Ints, pieces: _Pieces, step_s: int) -> Ints | Floats:
    """The seconds of each piece that no later arrival in its slot lies over."""
    seconds = pieces.end_s - pieces.start_s
    start_s = slot * step_s + pieces.start_s % step_s
    end_s = start_s + seconds
    order = np.argsort(start_s, kind="stable")
    if (start_s[order[1:]] >= end_s[order[:-1]]).all():
        return seconds
    edges_s = np.union1d(start_s, end_s)
    order = np.argsort(pieces.arrival, kind="stable")
    first, last = np.searchsorted(edges_s, (start_s[order], end_s[order]))
    rank, segment = expand_ranges(first, last - first)
    top = np.full(len(edges_s) - 1, -1)
    np.maximum.at(top, segment, rank)
    return np.bincount(order[top[top >= 0]], np.diff(edges_s)[top >= 0], minlength=len(slot))
