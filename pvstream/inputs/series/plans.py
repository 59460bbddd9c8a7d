"""Planned outages and export limits, which may last years and so are not filed by day."""

from dataclasses import replace

import numpy as np

from pvstream.base.arrays import Floats, Ints, State
from pvstream.base.days import Day
from pvstream.inputs.samples import Samples, expand_ranges, group_by_form


class Plans:
    """The rows of `available` and those of `limit`, each in the order in which they came."""

    def __init__(self) -> None:
        self.held: list[Samples] = []
        self.has_changed = False

    def add(self, plans: Samples) -> None:
        """Take in rows. One for the same site, issue and time as an earlier one replaces it."""
        self.held = list(map(_joined, group_by_form([*self.held, plans])))
        self.has_changed = True

    def on(self, day: Day) -> list[Samples]:
        """The rows that touch a day, cut to it, so that they can overrule none on another day."""
        start_s, end_s = int(day.start.timestamp()), int(day.end.timestamp())
        parts = [p.take((p.time_s < end_s) & (p.values[1] > start_s)) for p in self.held]
        for part in parts:
            part.keys[2] = np.maximum(part.time_s, start_s)
            part.values[1] = np.minimum(part.values[1], end_s)
        return list(filter(None, parts))

    def on_steps(self, day: Day, sites: int, cutoff_s: float) -> tuple[Floats, Floats] | None:
        """(site, step): the mean share available and the lowest limit, if any row has the day."""
        parts = list(filter(None, (part.take(part.issued_s <= cutoff_s) for part in self.on(day))))
        if not parts:
            return None
        available, limit = np.ones(sites * day.steps), np.full(sites * day.steps, np.inf)
        for part in parts:
            cell, seconds, values = _segments(part, day)
            if part.variables[0] == "limit":
                np.minimum.at(limit, cell, values)
            else:
                available -= np.bincount(cell, (1 - values) * seconds, len(available)) / day.step_s
        return available.clip(0, 1).reshape(sites, -1), limit.reshape(sites, -1)

    def drop_before(self, time_s: int) -> None:
        """Forget the rows that have ended."""
        self.held = list(filter(None, (part.take(part.values[1] > time_s) for part in self.held)))

    def get_state(self) -> State:
        """The rows, and whether they have changed."""
        rows = {part.variables[0]: {"keys": part.keys, "values": part.values} for part in self.held}
        return {"rows": rows, "has_changed": self.has_changed}

    def set_state(self, state: State, new_site: Ints) -> None:
        """Restore `get_state`, with stored site i now `new_site[i]`, or gone where that is -1."""
        parts = (
            Samples("plan", False, (variable, "end_s"), **fields).renumbered(new_site)
            for variable, fields in state.get("rows", {}).items()
        )
        self.held, self.has_changed = list(filter(None, parts)), state.get("has_changed", False)


def _joined(parts: list[Samples]) -> Samples:
    keys = np.concatenate([part.keys for part in parts], axis=1)
    values = np.concatenate([part.values for part in parts], axis=1)
    joined = replace(parts[0], keys=keys, values=values).take(np.argsort(keys[4], kind="stable"))
    same = np.vstack([joined.keys[:3], joined.values[1].astype(np.int64)])
    _, from_the_end = np.unique(same[:, ::-1], axis=1, return_index=True)
    return joined.take(np.sort(len(joined) - 1 - from_the_end))


def _segments(plans: Samples, day: Day) -> tuple[Ints, Ints, Floats]:
    """The stretches within one step over which one row counts: their cell, length and value."""
    plans = plans.take(np.argsort(plans.issued_s, kind="stable"))
    # The sites' days are laid end to end.
    shift_s = plans.site * day.steps * day.step_s - int(day.start.timestamp())
    start_s, end_s = plans.time_s + shift_s, plans.values[1].astype(np.int64) + shift_s
    cells = np.unique(plans.site)[:, None] * day.steps + np.arange(day.steps)
    edges_s = np.unique(np.concatenate([start_s, end_s, cells.ravel() * day.step_s]))
    first, last = np.searchsorted(edges_s, (start_s, end_s))
    row, segment = expand_ranges(first, last - first)
    top = np.full(len(edges_s) - 1, -1)
    np.maximum.at(top, segment, row)
    ruled = np.flatnonzero(top >= 0)
    return edges_s[ruled] // day.step_s, np.diff(edges_s)[ruled], plans.values[0, top[ruled]]
