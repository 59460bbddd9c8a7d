"""`[weather]` and `[observations]`: how to read the input files."""

import datetime as dt
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from pvstream.config.section import Duration, Section, TimeZoneName, suggestion
from pvstream.config.units import WEATHER_UNITS, find_unit, units_of

MAX_INTERVAL = dt.timedelta(hours=6)
_MAX_LATENCY = dt.timedelta(days=365)
KEY_COLUMNS = ("site", "time", "date", "issued")
MEASURED = ("power", "curtailed")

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
    latency: Duration = dt.timedelta(0)
    """How long after a run is issued, or a step has ended, a replay takes it to be available."""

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


class WeatherConfig(InputConfig):
    """How to read weather forecasts."""

    units: dict[str, str] = Field(default_factory=dict)
    accumulated: tuple[str, ...] = ()

    @property
    def variables(self) -> tuple[str, ...]:
        """The standard variables, then the extra inputs that `columns` names."""
        extra = [name for name in self.columns if name not in (*WEATHER_UNITS, *KEY_COLUMNS)]
        return (*WEATHER_UNITS, *extra)

    @model_validator(mode="after")
    def _names_and_units_are_known(self) -> Self:
        for name in MEASURED:
            if name in self.columns:
                raise ValueError(
                    f"'{name}' belongs in [observations.columns]; "
                    "a vendor's forecast is 'forecast_power'"
                )
        for name in self.columns:
            if name in ("end", "kind") or name.startswith("_"):
                raise ValueError(f"'{name}' is kept for other use; give the input another name")
            if name != name.lower() and name.lower() in (*WEATHER_UNITS, *KEY_COLUMNS):
                raise ValueError(f"unknown key '{name}' in columns; did you mean '{name.lower()}'?")
        for name in (*self.units, *self.accumulated):
            if name not in self.variables:
                raise ValueError(f"unknown variable '{name}'{suggestion(name, [*self.variables])}")
        for name, unit in self.units.items():
            _check_unit(name, unit, is_running_total=name in self.accumulated)
        return self


class ObservationsConfig(InputConfig):
    """How to read measurements."""

    unit: str | None = None
    capacity_unit: Literal["W", "kW", "MW", "GW"] | None = None
    counter: bool = False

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
