"""Stamps that give both ends of their interval."""

import datetime as dt
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pvstream.base.days import SECONDS_PER_DAY
from pvstream.config import Config
from pvstream.inputs.formats.stamps import (
    CLOCK,
    CLOCK_FORM,
    clock_seconds,
)
from pvstream.inputs.formats.table import Table
from pvstream.inputs.formats.zone_names import zone_suffix
from pvstream.inputs.spacing import MAX_LENGTH_S

_RANGE = re.compile(
    rf"(?P<start>.*?{CLOCK}(?:z|[-+]\d\d:?\d\d| ?\(?[a-z]{{3,5}}\)?)??)"
    rf"(?P<mark> +(?:-|to|bis|à|a) +| *(?:[–—~/]|--) *|-)(?P<end>(?:\w.*?)??{CLOCK}.*)",
    re.IGNORECASE,
)


def from_ranges(table: Table, column: int, config: Config) -> Table:
    """The start of each range in a column, or its end if that is when a counter was read."""
    if not _RANGE.fullmatch(table.first_row.text(column)[0]):
        return table
    distinct, index = table.distinct(column)
    cells = distinct.to_pylist()
    ranges = [_RANGE.fullmatch(cell) if len(cell) <= 100 else None for cell in cells[:1000]]
    sample = [match for match in ranges if match]
    starts_s, ends_s = (
        clock_seconds([match[side] for match in sample]) for side in ("start", "end")
    )
    # In 10:00-05:00 the second part is an offset, which hardly changes from row to row.
    if sample[0]["mark"] == "-" and CLOCK_FORM.fullmatch(sample[0]["end"]):
        is_near = (ends_s - starts_s - 1) % SECONDS_PER_DAY < 3600
        if is_near.mean() < 0.9 or (len(set(ends_s)) == 1 and ends_s[0] % 1800 == 0):
            return table
    is_counter, stamps = config.observations.counter, []
    for cell in cells:
        if len(cell) <= 100 and (match := _RANGE.fullmatch(cell)):
            start, end = match["start"], match["end"]
            if not zone_suffix(start) and (suffix := zone_suffix(end)):
                start += suffix[0]
            elif start[-1].isdigit() and (zone := re.search(r"(?i)z$|\(?(utc|gmt).*", end)):
                start += f" {zone[0]}"
            if is_counter and (clock := CLOCK_FORM.search(start)) and CLOCK_FORM.match(end):
                end = start[: clock.start()] + re.sub(r"^0?0:00\b", "24:00", end)
            cell = end if is_counter else start
        stamps.append(cell)
    stated = {**table.stated, "label": "start"}
    lengths_s = np.unique((ends_s - starts_s) % SECONDS_PER_DAY).tolist()
    # Ranges that end at 10:14, or differ in length, are as long as their spacing.
    if len(cells) <= 1000 and len(lengths_s) == 1 and lengths_s[0] in range(300, MAX_LENGTH_S, 300):
        stated["interval"] = dt.timedelta(seconds=lengths_s[0])
    plain = pa.array(stamps, pa.large_string()).take(index)
    notes = (*table.notes, f"column {table.title(column)} holds ranges, which give the intervals")
    return replace(
        table.with_column(column, table.names[column], plain), stated=stated, notes=notes
    )
