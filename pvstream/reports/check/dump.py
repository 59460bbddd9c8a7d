"""Batches as one CSV table."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TextIO

import numpy as np
import pandas as pd

from pvstream.base.arrays import Ints
from pvstream.config import Config
from pvstream.inputs import History
from pvstream.inputs.samples import NO_RUN, Batch, Samples, split_source
from pvstream.inputs.series.intervals import Intervals, to_intervals
from pvstream.storage.output.export import spreadsheet_text

_KEYS = ["site", "issued", "time", "end", "kind", "source"]
_NO_TIME = NO_RUN
_CHUNK_ROWS = 100_000


def dump(batches: Sequence[Batch], config: Config, file: TextIO) -> None:
    """Write the rows of each batch in turn, in our names and units and in UTC."""
    held = [part for batch in batches for part in batch.samples]
    names = [split_source(name) for part in held for name in _variables(part)]
    present = {variable for variable, _ in names}
    known = [name for name in ("power", "curtailed", *config.weather.variables) if name in present]
    header = ["site", "time", "end", "issued", "kind", *known, *sorted(present - set(known))]
    header += ["source"] if any(source for _, source in names) else []
    pd.DataFrame(columns=header).to_csv(file, index=False, lineterminator="\n")
    counters = History(config)
    counted = [batch for batch in batches if config.sites and any(map(_is_counter, batch.samples))]
    for batch in batches:
        parts = [
            _frame(_intervals(part, config), batch.sites, source)
            for samples in batch.samples
            if not (counted and _is_counter(samples))
            for source, part in samples.by_source().items()
        ]
        if batch in counted:
            counters.add(replace(batch, samples=tuple(filter(_is_counter, batch.samples))))
        if counted and batch is counted[-1]:
            time_s = np.concatenate([part.time_s for part in filter(_is_counter, held)])
            parts += _counter_frames(counters, time_s)
        if not parts:
            continue
        # Values that share a site, a run and an interval share a row; the last arrival counts.
        rows = pd.concat(parts).sort_values("_arrival", kind="stable").groupby(_KEYS).last()
        for first in range(0, len(rows), _CHUNK_ROWS):
            chunk = rows.iloc[first : first + _CHUNK_ROWS].reset_index()
            for key in ("site", "source"):
                chunk[key] = chunk[key].map(spreadsheet_text)
            for key in ("time", "end", "issued"):
                seconds = chunk[key].to_numpy()
                written = np.datetime_as_string(seconds.astype("datetime64[s]"), timezone="UTC")
                chunk[key] = np.where(seconds == _NO_TIME, "", written)
            chunk.reindex(columns=header).to_csv(
                file, header=False, index=False, float_format="%.10g", lineterminator="\n"
            )


def _variables(samples: Samples) -> tuple[str, ...]:
    return samples.variables[:1] if samples.kind == "plan" else samples.variables


def _is_counter(samples: Samples) -> bool:
    return samples.kind == "counter"


def _intervals(samples: Samples, config: Config) -> Intervals:
    if samples.kind == "plan":
        return Intervals(samples, samples.time_s, samples.values[1].astype(int), samples.values)
    if samples.kind == "instant":
        return Intervals(samples, samples.time_s, samples.time_s, samples.values)
    return to_intervals(samples, int(config.day.step.total_seconds()))


def _counter_frames(history: History, stamps_s: Ints) -> Iterator[pd.DataFrame]:
    """A counter's readings are read a day at a time, whichever files they are from."""
    config = history.config
    minutes = np.unique((stamps_s - 1) // 60).tolist()
    moments = (dt.datetime.fromtimestamp(60 * minute, dt.UTC) for minute in minutes)
    for date in sorted(set(map(config.day.containing, moments))):
        day = config.day.on(date)
        for intervals in history.measured_intervals(date):
            time_s = intervals.samples.time_s
            is_own = (time_s > day.start.timestamp()) & (time_s <= day.end.timestamp())
            yield _frame(intervals, config.site_names, "")[is_own]


def _frame(intervals: Intervals, sites: Sequence[str], source: str) -> pd.DataFrame:
    samples = intervals.samples
    is_known = intervals.end_s > intervals.start_s
    # What a lone row means is known only once its neighbours have come.
    is_mean = samples.kind in ("start", "end")
    lone = ("sum" if samples.is_amount else "mean") if is_mean else samples.kind
    kind = np.where(is_known, "plan" if samples.kind == "plan" else "mean", lone)
    start_s = np.where(is_known | (samples.kind != "end"), intervals.start_s, _NO_TIME)
    end_s = np.where(is_known | (samples.kind not in ("start", "held")), intervals.end_s, _NO_TIME)
    values = np.where(is_known, intervals.rates, samples.values)
    keys = np.array(sites, object)[samples.site], samples.issued_s, start_s, end_s, kind, source
    columns = dict(zip((*_KEYS, *_variables(samples)), (*keys, *values), strict=False))
    return pd.DataFrame(columns | {"_arrival": samples.arrival})
