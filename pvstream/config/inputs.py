"""`[weather]` and `[observations]`: how to read the input files."""

import datetime as dt
from fnmatch import fnmatchcase
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from pvstream.config.section import Duration, Section, TimeZoneName, suggestion
from pvstream.config.units import POWER_VARIABLES, WEATHER_UNITS, find_unit, units_of

MAX_INTERVAL = dt.timedelta(hours=6)
_MAX_LATENCY = dt.timedelta(days=365)
KEY_COLUMNS = ("site", "time", "date", "issued", "source")
MEASURED = ("power", "curtailed")

# Between the headings of columns that are summed.
PLUS = " + "

Label = Literal["start", "end", "instant"]


class InputConfig(Section):
    """What the two input tables share. A key left unset is worked out from each file."""

    label: Label | None = None
    timezone: TimeZoneName | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    interval: Duration | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    repeated_hour: Literal["first", "second"] | None = None
    decimal: Literal[".", ","] | None = None
    missing: tuple[str | float, ...] = ()
    rows: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """Their column: the cells that mark the rows to read."""
    ignore_offset: bool = False
    hold: bool = False
    latency: Duration = dt.timedelta(0)
    """How long after a run is issued, or a step has ended, a replay takes it to be available."""

    @property
    def headings(self) -> list[str]:
        """Every heading that the settings name."""
        terms = (term for theirs in self.columns.values() for term in theirs.split(PLUS))
        return list(dict.fromkeys((*self.columns.values(), *terms, *self.rows)))

    @field_validator("columns", mode="before")
    @classmethod
    def _lists_are_sums(cls, columns: Any) -> Any:
        for ours, theirs in columns.items() if isinstance(columns, dict) else ():
            if isinstance(theirs, list | tuple):
                if ours not in POWER_VARIABLES or len(set(map(str, theirs))) < max(len(theirs), 1):
                    raise ValueError(f"{ours}: a list is for summing different columns of power")
                columns = columns | {ours: PLUS.join(map(str, theirs))}
        return columns

    @field_validator("rows", mode="before")
    @classmethod
    def _cells_are_lists_of_text(cls, rows: Any) -> Any:
        if not isinstance(rows, dict):
            return rows
        return {
            name: list(map(str, cells if isinstance(cells, list | tuple) else [cells]))
            for name, cells in rows.items()
        }

    @field_validator("latency")
    @classmethod
    def _latency_is_usable(cls, latency: dt.timedelta) -> dt.timedelta:
        if not dt.timedelta(0) <= latency <= _MAX_LATENCY:
            raise ValueError('the latency must be from "0s" to "365d"')
        return latency

    @field_validator("interval")
    @classmethod
    def _interval_is_usable(cls, interval: dt.timedelta | None) -> dt.timedelta | None:
        if interval is not None and (
            interval.microseconds or not interval or interval > MAX_INTERVAL
        ):
            raise ValueError('the interval must be whole seconds, from "1s" to "6h"')
        return interval


class _WeatherKeys(InputConfig):
    units: dict[str, str] = Field(default_factory=dict)
    accumulated: tuple[str, ...] = ()
    running_mean: tuple[str, ...] = ()
    bucket: Duration | None = None
    """How often running totals and means begin anew within a run."""

    @field_validator("bucket")
    @classmethod
    def _bucket_is_usable(cls, bucket: dt.timedelta | None) -> dt.timedelta | None:
        if bucket is not None and (not bucket or bucket % dt.timedelta(minutes=1)):
            raise ValueError('the bucket must be whole minutes, such as "6h"')
        return bucket


class SourceConfig(_WeatherKeys):
    """What differs for one weather model or vendor. `files` is a pattern for its files' names."""

    files: str | None = None

    def has_file(self, name: str) -> bool:
        """Whether a file's name fits `files`, in any letter case."""
        return self.files is not None and fnmatchcase(name.lower(), self.files.lower())


class WeatherConfig(_WeatherKeys):
    """How to read weather forecasts."""

    sources: dict[str, SourceConfig] = Field(default_factory=dict)

    def of_source(self, source: str) -> "WeatherConfig":
        """These settings, with each key that a source sets in place of ours."""
        if source not in self.sources:
            return self
        own = self.sources[source]
        given = {key: getattr(own, key) for key in own.model_fields_set - {"files"}}
        return self.model_copy(update=given | {"sources": {}})

    @property
    def variables(self) -> tuple[str, ...]:
        """The standard variables, then the extra inputs that `columns` names."""
        extra = [name for name in self.columns if name not in (*WEATHER_UNITS, *KEY_COLUMNS)]
        return (*WEATHER_UNITS, *extra)

    @model_validator(mode="after")
    def _sources_are_usable(self) -> Self:
        self._check_names_and_units()
        for source in self.sources:
            try:
                if not source or source != source.strip() or not source.isprintable():
                    raise ValueError("a name needs printable characters, and no space at its ends")
                self.of_source(source)._check_names_and_units()
            except ValueError as error:
                raise ValueError(f"source {source!r}: {error}") from None
        return self

    def _check_names_and_units(self) -> None:
        for name in MEASURED:
            if name in self.columns:
                raise ValueError(
                    f"'{name}' belongs in [observations.columns]; "
                    "a vendor's forecast is 'forecast_power'"
                )
        for name in self.columns:
            if name in ("end", "kind") or name.startswith("_") or "@" in name:
                raise ValueError(f"'{name}' is kept for other use; give the input another name")
            if name != name.lower() and name.lower() in (*WEATHER_UNITS, *KEY_COLUMNS):
                raise ValueError(f"unknown key '{name}' in columns; did you mean '{name.lower()}'?")
        for name in (*self.units, *self.accumulated, *self.running_mean):
            if name not in self.variables:
                raise ValueError(f"unknown variable '{name}'{suggestion(name, [*self.variables])}")
        for name, unit in self.units.items():
            _check_unit(name, unit, is_running_total=name in self.accumulated)
        for name in set(self.accumulated) & set(self.running_mean):
            raise ValueError(f"'{name}' cannot be both accumulated and a running_mean")


class ObservationsConfig(InputConfig):
    """How to read measurements."""

    unit: str | None = None
    capacity_unit: Literal["W", "kW", "MW", "GW"] | None = None
    counter: bool = False
    negate: bool = False
    sum_over: str | None = None
    """The column that tells apart the rows to be summed, such as those of each inverter."""

    @model_validator(mode="after")
    def _names_and_units_are_known(self) -> Self:
        known = ["site", "time", "date", *MEASURED]
        for name in self.columns:
            if name not in known:
                hint = suggestion(name, known) or f"; the keys there are {', '.join(known)}"
                raise ValueError(f"unknown key '{name}' in columns{hint}")
        if self.unit is not None:
            _check_unit("power", self.unit, is_running_total=self.counter)
        return self


def _check_unit(variable: str, spelling: str, *, is_running_total: bool) -> None:
    units = units_of(variable)
    if not units:
        raise ValueError(f"'{variable}' is an extra input, which is taken as it is and has no unit")
    usable = [name for name, unit in units.items() if unit.is_amount or not is_running_total]
    if find_unit(variable, spelling) not in [units[name] for name in usable]:
        what = f"a running total of {variable}" if is_running_total else variable
        choice = f"use one of {', '.join(usable)}" if usable else "it cannot accumulate"
        raise ValueError(f"'{spelling}' is not a unit of {what}; {choice}")
