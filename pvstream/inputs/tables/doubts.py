"""Signs within one table that it means something other than what the settings say."""

import json
import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from pvstream.base.arrays import Ints
from pvstream.base.errors import InputError
from pvstream.config.units import WEATHER_UNITS
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import normalize, quote_some
from pvstream.inputs.samples import Samples, series_starts
from pvstream.inputs.spacing import HOLE_RATIO
from pvstream.inputs.tables.layout import Layout
from pvstream.inputs.tables.rows import distinct_cells
from pvstream.inputs.tables.totals import running_mean_doubts

# Where a variable's most extreme value must lie, if the unit is right.
_USUAL_PEAKS = {
    **dict.fromkeys(("ghi", "dni"), (2.0, 1600.0)),
    **dict.fromkeys(("dhi", "bhi", "toa_net_shortwave", "longwave_down"), (0.0, 1600.0)),
    **dict.fromkeys(("temp_air", "temp_dew"), (0.0, 70.0)),
    **dict.fromkeys(("relative_humidity", "cloud_cover"), (1.5, 120.0)),
    **dict.fromkeys(("wind_speed", "wind_u", "wind_v"), (0.0, 80.0)),
    "pressure": (30_000.0, 115_000.0),
    "snow_depth": (0.0, 15.0),
}
_ENOUGH_ROWS = 24
_SAMPLE_ROWS = 20_000
_NIGHT_S = 4 * 3600
_PART_NAME = re.compile(r"\d+|(?<![^\W_])([a-d]|east|west|south|north|ost|süd|nord)(?![^\W_])")


def of_samples(parts: Sequence[Samples]) -> Iterator[str]:
    """Weather in another unit or as running means, and power that is logged when it changes."""
    plain = [own for part in parts for own in part.by_source().values()]
    for variable, (count, low, high, is_amount) in value_ranges(plain).items():
        least, most = _USUAL_PEAKS.get(variable, (0.0, np.inf))
        peak = max(-low, high)
        if not is_amount and (peak > most or (0 < peak < least and count >= _ENOUGH_ROWS)):
            yield (
                f"{variable} runs from {low:.6g} to {high:.6g}, which does not look like "
                f"{WEATHER_UNITS[variable]}; set its unit in [weather.units]"
            )
    heads = [part.take(slice(_SAMPLE_ROWS)) for part in plain]
    yield from dict.fromkeys(doubt for head in heads for doubt in running_mean_doubts(head))
    if any(map(_has_changes_only, heads)):
        yield (
            "power has many short gaps and never repeats a value; if a row is written only when "
            "it changes, set [observations] hold = true"
        )


def of_headings(layouts: Sequence[Layout], table: Table, unused: Sequence[str]) -> Iterator[str]:
    """Columns that are named like that of power, but for a number, a letter or a direction."""
    for columns in filter(None, (layout.long.get("power") for layout in layouts)):
        read = [table.names[column] for column in columns]
        family = _PART_NAME.sub("#", normalize(read[0]))
        if alike := [name for name in unused if _PART_NAME.sub("#", normalize(name)) == family]:
            yield (
                f"power is read without {quote_some(alike)}; for the sum of one site's columns, "
                f"set power = {_toml([*read, *alike][:12])} in [observations.columns]"
            )


def of_repeats(
    table: Table, layout: Layout, used: Collection[int | None], keys: Sequence[Ints]
) -> str:
    """Advice for rows with the same `keys`, naming the column that tells them apart."""
    name, cell, example = "...", "...", ""
    rows = pd.DataFrame({index: key[:_SAMPLE_ROWS] for index, key in enumerate(keys)})
    rows = rows[: len(table)]
    fewest, repeats = len(rows) // 2, rows.duplicated().sum()
    for column in [column for column in range(len(table.names)) if column not in used][:50]:
        try:
            written, index = distinct_cells(table, column)
        except InputError:
            continue
        left = rows.assign(cell=index[: len(rows)]).duplicated().sum()
        if len(written) < fewest and left < repeats / 10:
            name, fewest, example = table.names[column], len(written), quote_some(written)
            cell = next(filter(re.compile("(?i)pv|solar").search, written), written[0])
    is_weather = layout.section == "weather"
    key, heading = ("issued, source or site" if is_weather else "site"), _toml(name)
    return (
        (f". Column {heading} tells them apart, with {example}" if example else "")
        + f". Under [{layout.section}], set "
        + ("" if is_weather else f"sum_over = {heading} to add them up, as for inverters, or ")
        + f"rows = {{ {heading} = {_toml(cell)} }} to read one kind. If they are of other sites or "
        + f"weather runs, name the column that tells them apart as {key} in `columns`"
    )


def value_ranges(parts: Sequence[Samples]) -> dict[str, tuple[int, float, float, bool]]:
    """Each variable's count, least and greatest value, and whether these are still amounts."""
    ranges: dict[str, tuple[int, float, float, bool]] = {}
    for part in parts:
        is_rate = part.is_amount and part.kind != "counter" and bool(part.length_s.all())
        rates = part.values * 3600 / part.length_s if is_rate else part.values
        for variable, values in zip(part.variables, rates, strict=True):
            count, low, high, is_amount = ranges.get(variable, (0, np.inf, -np.inf, False))
            ranges[variable] = (
                count + len(values),
                min(low, values.min()),
                max(high, values.max()),
                is_amount or (part.is_amount and not is_rate),
            )
    return ranges


def _has_changes_only(part: Samples) -> bool:
    if part.variables[0] != "power" or part.kind == "held" or part.is_amount:
        return False
    follows = ~series_starts(part.site, part.issued_s)[1:]
    gaps_s, changes = np.diff(part.time_s)[follows], np.diff(part.values[0])[follows]
    if len(gaps_s) < _ENOUGH_ROWS:
        return False
    is_hole = (gaps_s >= HOLE_RATIO * np.median(gaps_s)) & (gaps_s < _NIGHT_S)
    return bool(is_hole.mean() > 0.03 and (changes == 0).mean() < 0.002)


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
