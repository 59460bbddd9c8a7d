"""A table's columns of values, each with its unit and its meaning."""

import re

import numpy as np

from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.config.inputs import Label
from pvstream.config.units import (
    POWER_VARIABLES,
    WEATHER_UNITS,
    Unit,
    find_unit,
    units_of,
    watts_of,
)
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import quote
from pvstream.inputs.samples import Kind
from pvstream.inputs.tables.assemble import ParsedColumn
from pvstream.inputs.tables.layout import Layout
from pvstream.inputs.tables.numbers import NumberReader

_MEANINGS = {
    "start": "mean from its stamp on",
    "end": "mean up to its stamp",
    "instant": "value at its stamp",
    "counter": "running counter",
}
_LIKE_A_UNIT = re.compile(r"[kmg]?(w|va|j|btu|cal)\S{0,5}", re.IGNORECASE)


class ValueReader:
    """Reads the values of one layout, and adds to `notes` and `warnings` as it goes."""

    def __init__(
        self,
        table: Table,
        layout: Layout,
        label: Label,
        config: Config,
        notes: list[str],
        warnings: list[str],
    ) -> None:
        self._table, self._layout, self._label, self._config = table, layout, label, config
        self._notes, self._warnings = notes, warnings
        self._numbers = NumberReader(table, layout.columns, layout.settings)

    @property
    def decimal(self) -> str | None:
        """The decimal mark, once it is known."""
        return self._numbers.decimal

    def read(self, variable: str, columns: list[int], *, are_sites: bool = False) -> ParsedColumn:
        """A variable's columns, one after the other. They are of several sites, or of one sum."""
        table, config = self._table, self._config
        values = self._numbers.read(columns, allow_boolean=variable == "curtailed")
        origin = f"column {table.title(columns[0])}"
        if len(columns) > 1:
            origin += f" and {len(columns) - 1:,} more, "
            origin += "one for each site" if are_sites else "summed"
        kind: Kind = self._label
        is_counter = self._layout.section == "observations" and config.observations.counter
        if variable == "curtailed":
            self._notes.append(f"curtailed: {origin}")
            kind = "end" if kind == "end" or is_counter else "start"
            return ParsedColumn(variable, (np.nan_to_num(values) != 0).astype(float), kind)

        is_accumulated = variable in config.weather.accumulated
        is_running_mean = variable in config.weather.running_mean
        spellings = [self._unit_spelling(variable, column) for column in columns]
        units = [self._unit(variable, name, is_counter or is_accumulated) for name in spellings]
        if len(set(units)) > 1:
            raise InputError(f"{table.source}: the columns of {variable} differ in their units")
        is_held = self._layout.settings.hold and not (is_counter or is_accumulated)
        if units[0].is_amount and not (is_counter or is_accumulated):
            faults = {
                'label must be "start" or "end", not "instant"': kind == "instant",
                "hold does not apply": is_held,
                "running_mean does not apply": is_running_mean,
            }
            for fault in filter(faults.get, faults):
                raise InputError(
                    f"{table.source}, {origin}: {spellings[0]} is an amount over an interval, so "
                    f"[{self._layout.section}] {fault}"
                )
        kind = "counter" if is_counter else kind
        meaning = "held until the next row" if is_held else _MEANINGS[kind]
        if is_accumulated or is_running_mean:
            since = "its bucket" if config.weather.bucket else "the run"
            meaning = f"{'total' if is_accumulated else 'mean'} since {since} began"
        meaning = meaning.replace("mean", "sum") if units[0].is_amount else meaning
        if variable == "power" and config.observations.negate:
            values, meaning = 0.0 - values, f"{meaning}, with its sign turned"
        ours = WEATHER_UNITS.get(variable, "unit of capacity" if variable == "power" else "")
        unit = spellings[0] or ours or "an extra input"
        self._notes.append(f"{variable}: {origin}, {unit}, {meaning}")
        return ParsedColumn(variable, values, kind, units[0], is_accumulated, is_running_mean)

    def _unit_spelling(self, variable: str, column: int) -> str | None:
        """The unit that the config gives, or else the heading."""
        table, config = self._table, self._config
        given = (
            config.observations.unit if variable == "power" else config.weather.units.get(variable)
        )
        hints = [*table.unit_hints(column), table.names[column]]
        found = given or next((hint for hint in hints if find_unit(variable, hint)), None)
        unknown = next(filter(_LIKE_A_UNIT.fullmatch, hints[:-1]), None)
        if not found and unknown and units_of(variable):
            key = "[observations] unit" if variable == "power" else f"[weather.units] {variable}"
            self._warnings.append(
                f"{table.source}: {quote(unknown)} is not a known unit of {variable}, whose "
                f"values are taken as they are; set {key}"
            )
        return found

    def _unit(self, variable: str, spelling: str | None, is_total: bool) -> Unit:
        unit = find_unit(variable, spelling) if spelling else None
        is_power = variable in POWER_VARIABLES
        if is_total and units_of(variable) and not (unit.is_amount if unit else is_power):
            key = "[observations] unit" if variable == "power" else f"[weather.units] {variable}"
            amounts = [name for name, known in units_of(variable).items() if known.is_amount]
            raise InputError(
                f"{self._table.source}: {variable} is a running total, so {key} must be one of "
                f"{', '.join(amounts)}"
            )
        if unit is None:
            return Unit(is_amount=is_total)
        return in_unit_of_capacity(unit, self._config) if is_power else unit


def in_unit_of_capacity(unit: Unit, config: Config) -> Unit:
    """A unit of power or energy that converts to that of `capacity`, as far as it is known."""
    settings = config.observations
    ours = find_unit("power", settings.capacity_unit or settings.unit or "") or unit
    return unit._replace(factor=unit.factor / watts_of(ours))
