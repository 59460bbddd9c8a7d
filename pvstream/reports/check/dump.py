"""Batches as one CSV table."""

from collections.abc import Sequence
from typing import TextIO

import numpy as np
import pandas as pd

from pvstream.config import Config
from pvstream.inputs.samples import NO_RUN, Batch, Samples
from pvstream.inputs.series.intervals import to_intervals
from pvstream.storage.output.export import spreadsheet_text

_KEYS = ["site", "issued", "time", "end", "kind"]
_NO_TIME = NO_RUN
_CHUNK_ROWS = 100_000


def dump(batches: Sequence[Batch], config: Config, file: TextIO) -> None:
    """Write the rows of each batch in turn, in our names and units and in UTC."""
    present = {name for batch in batches for part in batch.samples for name in part.variables}
    known = [name for name in ("power", "curtailed", *config.weather.variables) if name in present]
    variables = known + sorted(present - set(known))
    header = ["site", "time", "end", "issued", "kind", *variables]
    pd.DataFrame(columns=header).to_csv(file, index=False, lineterminator="\n")
    for batch in batches:
        parts = [_frame(part, batch.sites, config) for part in batch.samples]
        if not parts:
            continue
        # Values that share a site, a run and an interval share a row; the last arrival counts.
        rows = pd.concat(parts).sort_values("_arrival", kind="stable").groupby(_KEYS).last()
        for first in range(0, len(rows), _CHUNK_ROWS):
            chunk = rows.iloc[first : first + _CHUNK_ROWS].reset_index()
            chunk["site"] = chunk["site"].map(spreadsheet_text)
            for key in ("time", "end", "issued"):
                seconds = chunk[key].to_numpy()
                written = np.datetime_as_string(seconds.astype("datetime64[s]"), timezone="UTC")
                chunk[key] = np.where(seconds == _NO_TIME, "", written)
            chunk.reindex(columns=header).to_csv(
                file, header=False, index=False, float_format="%.10g", lineterminator="\n"
            )


def _frame(samples: Samples, sites: Sequence[str], config: Config) -> pd.DataFrame:
    kind = np.full(len(samples), "instant", object)
    start_s = end_s = samples.time_s
    values = samples.values
    if samples.kind != "instant":
        intervals = to_intervals(samples, int(config.day.step.total_seconds()))
        is_known = intervals.end_s > intervals.start_s
        # What a lone row means is known only once its neighbours have come.
        lone = "counter" if samples.kind == "counter" else "sum" if samples.is_amount else "mean"
        kind = np.where(is_known, "mean", lone)
        start_s = np.where(is_known | (samples.kind != "end"), intervals.start_s, _NO_TIME)
        end_s = np.where(is_known | (samples.kind != "start"), intervals.end_s, _NO_TIME)
        values = np.where(is_known, intervals.rates, values)
    keys = np.array(sites, object)[samples.site], samples.issued_s, start_s, end_s, kind
    columns = dict(zip((*_KEYS, *samples.variables), (*keys, *values), strict=True))
    return pd.DataFrame(columns | {"_arrival": samples.arrival})
