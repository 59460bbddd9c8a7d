"""What one file holds, in words."""

import datetime as dt
from collections.abc import Iterator, Sequence

import numpy as np

from pvstream.base.arrays import Ints
from pvstream.config.section import format_duration
from pvstream.config.units import WEATHER_UNITS
from pvstream.inputs.names import quote_some
from pvstream.inputs.samples import NO_RUN, Batch, Samples, series_starts
from pvstream.inputs.spacing import HOLE_RATIO
from pvstream.inputs.tables.doubts import value_ranges


def describe(batch: Batch) -> Iterator[str]:
    """How the file was read, then the sites, step, span, gaps and ranges of what it holds."""
    yield from batch.notes
    yield from _plans([part for part in batch.samples if part.kind == "plan"], batch.sites)
    titled: dict[str, list[Samples]] = {}
    for samples in sorted(batch.samples, key=lambda part: part.is_measured):
        for source, part in samples.by_source().items() if samples.kind != "plan" else ():
            title = "observations" if part.is_measured else "weather"
            titled.setdefault(title + f" from {source!r}" * bool(source), []).append(part)
    for title, parts in titled.items():
        yield f"{title}:"
        yield from (f"  {line}" for line in _extent(_main_variable_keys(parts), batch.sites))
        for variable, (count, low, high, is_amount) in value_ranges(parts).items():
            unit = "as counted, not yet as a rate" if is_amount else WEATHER_UNITS.get(variable, "")
            yield f"  {variable}: {count:,} values from {low:.6g} to {high:.6g} {unit}".rstrip()


def _plans(parts: Sequence[Samples], sites: Sequence[str]) -> Iterator[str]:
    for part in parts:
        values, end_s = part.values
        names = [sites[index] for index in np.unique(part.site)]
        yield (
            f"plans of {part.variables[0]}: {len(part):,} from {values.min():.6g} to "
            f"{values.max():.6g}, between {_moment(part.time_s.min())} and "
            f"{_moment(end_s.max())}, at {quote_some(names)}"
        )


def _main_variable_keys(parts: Sequence[Samples]) -> Ints:
    """The sorted keys of the rows that a forecast cannot do without."""
    for variable in ("power", "ghi", "forecast_power", parts[0].variables[0]):
        if found := [part.keys for part in parts if variable in part.variables]:
            break
    keys = np.concatenate(found, axis=1)
    return keys[:, np.lexsort(keys[2::-1])]


def _extent(keys: Ints, sites: Sequence[str]) -> Iterator[str]:
    site, issued_s, time_s, length_s, _ = keys
    names = [sites[index] for index in np.unique(site)]
    yield f"sites ({len(names):,}): {quote_some(names)}"
    yield f"span: {_moment(time_s.min())} to {_moment(time_s.max())}"
    gaps_s = np.where(series_starts(site, issued_s), 0, np.diff(time_s, prepend=0))
    usual_s = np.maximum(length_s, np.roll(length_s, 1))
    lengths_s, counts = np.unique(length_s[length_s > 0], return_counts=True)
    steps = [_duration(seconds) for seconds in lengths_s[np.argsort(-counts)][:3]]
    yield "step: " + (", also ".join(steps) or "too few rows to tell; it follows from later ones")
    holes_s = np.where((usual_s > 0) & (gaps_s >= HOLE_RATIO * usual_s), gaps_s - usual_s, 0)
    if holes_s.any():
        row = int(holes_s.argmax())
        yield (
            f"gaps: {np.count_nonzero(holes_s):,}, the longest of {_duration(holes_s[row])} after "
            f"{_moment(time_s[row - 1])} at {sites[site[row]]!r}"
        )
    elif steps:
        yield "gaps: none"
    if len(runs_s := np.unique(issued_s[issued_s != NO_RUN])):
        yield f"runs ({len(runs_s):,}): {_moment(runs_s[0])} to {_moment(runs_s[-1])}"


def _moment(seconds: int) -> str:
    return f"{dt.datetime.fromtimestamp(int(seconds), dt.UTC):%Y-%m-%d %H:%M} UTC"


def _duration(seconds: int) -> str:
    return format_duration(dt.timedelta(seconds=int(seconds)))
