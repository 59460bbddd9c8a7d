"""The tables in JSON of any shape: records, columns, or values by stamp, at any depth."""

import contextlib
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa

from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.inputs.formats import limits
from pvstream.inputs.formats.cut_lines import are_few, cut_warning
from pvstream.inputs.formats.stamps import CLOCK, looks_like_stamp
from pvstream.inputs.formats.table import NoTableError, Table
from pvstream.inputs.names import normalize, quote, site_index, split_unit

_Record = dict[str, Any]
_Path = tuple[str, ...]
_UNIT_KEY = re.compile(r"(.*?)[._]?(units?|uom|unit_?of_?measure(ment)?|einheit)", re.IGNORECASE)
_UNIX_TIME = re.compile(r"1\d{9}(\d{3}){0,3}")
_NUMBER = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?")
_MAX_DEPTH = 20


def read_json(
    text: str, source: str, config: Config, holds_values: Callable[[str], bool]
) -> list[Table]:
    """A table for each place in the document that holds rows."""
    limits.refuse_above(limits.MAX_DOCUMENT_BYTES, len(text), "bytes of JSON", source)
    objects = text.count("{") + text.count("[")
    limits.refuse_above(limits.MAX_JSON_OBJECTS, objects, "objects and arrays", source)
    document, warnings = _parse(text, source)
    places: dict[_Path, list[_Record]] = {}
    for path, record in _Walker(config).records(document, (), {}):
        places.setdefault(path, []).append(record)
    if not places:
        raise NoTableError(f"{source}: the JSON holds no rows of times and values")
    limits.refuse_above(limits.MAX_TABLES, len(places), "tables", source)
    tables = [_table(records, path, source, config) for path, records in places.items()]
    _refuse_namesakes(dict(zip(places, tables, strict=True)), source, config, holds_values)
    return [replace(tables[0], warnings=warnings), *tables[1:]]


def _parse(text: str, source: str) -> tuple[Any, tuple[str, ...]]:
    """One document, or a list of those on each line."""
    try:
        return json.loads(text, object_pairs_hook=_object), ()
    except (ValueError, RecursionError) as error:
        refusal = InputError(f"{source}: not valid JSON: {error}")
    lines, records, cut = re.split(r"\r\n?|\n", text.rstrip()), [], []
    for number, line in enumerate(lines, 1):
        try:
            records += [json.loads(line)] if line.strip() else []
        except (ValueError, RecursionError):
            cut.append(number)
            # At the last line, the rest of the file may be missing.
            if number == len(lines) or not are_few(len(cut), len(lines)):
                if len(records) < 2 or not isinstance(records[0], dict):
                    raise refusal from None
                raise InputError(
                    f"{source}, line {number}: not valid JSON; is it cut short?"
                ) from None
    return records, (cut_warning(source, cut),) if cut else ()


def _object(pairs: list[tuple[str, Any]]) -> Any:
    """An object in which a stamp comes twice, as in the repeated hour, keeps both values."""
    fields = dict(pairs)
    if len(fields) < len(pairs) and all(map(_is_stamp, fields)):
        return [{stamp: value} for stamp, value in pairs]
    return fields


def _is_stamp(cell: Any) -> bool:
    return isinstance(cell, str) and bool(looks_like_stamp(cell) or _UNIX_TIME.fullmatch(cell))


def _is_scalar(node: Any) -> bool:
    return not isinstance(node, dict | list)


class _Walker:
    """Finds the rows. Each has its own fields, and the names and units that stand around it."""

    def __init__(self, config: Config) -> None:
        sections = (config.weather, config.observations)
        keys = ("site", "issued")
        named = (settings.columns.get(key) for settings in sections for key in keys)
        self._keys = {normalize(name) for name in (*keys, *named) if name}

    def records(self, node: Any, path: _Path, around: _Record) -> Iterator[tuple[_Path, _Record]]:
        if len(path) > _MAX_DEPTH or not node or _is_scalar(node):
            return
        if isinstance(node, dict) and list(node) == list(map(str, range(len(node)))):
            node = list(node.values())
        if isinstance(node, dict):
            yield from self._in_object(node, path, around)
            return
        for item in node:
            if isinstance(item, dict) and (fields := self._flat(item)) and not self._by_stamp(item):
                yield path, around | fields
            elif isinstance(item, list) and len(item) == 2 and all(map(_is_scalar, item)):
                if _is_stamp(str(item[0])):
                    yield path, {**around, "time": item[0], (path or ["value"])[-1]: item[1]}
            elif isinstance(item, dict):
                yield from self._in_object(item, path, around)
            elif isinstance(item, list):
                yield from self.records([i for i in item if isinstance(i, dict)], path, around)

    def _in_object(
        self, node: _Record, path: _Path, around: _Record
    ) -> Iterator[tuple[_Path, _Record]]:
        if self._by_stamp(node):
            for stamp, value in node.items():
                fields = self._flat(value) if isinstance(value, dict) else None
                if fields or _is_scalar(value):
                    yield (
                        path,
                        {**around, "time": stamp, **(fields or {(path or ["value"])[-1]: value})},
                    )
                else:
                    yield from self.records(value, path, around | {"date": stamp})
            return
        around = around | self._context(node)
        columns = self._columns(node)
        for row in zip(*columns.values(), strict=True):
            yield path, around | dict(zip(columns, row, strict=True))
        names = node.get("columns")
        for key, child in node.items():
            if (
                isinstance(names, list)
                and key in ("data", "values", "rows")
                and isinstance(child, list)
            ):
                rows = [row for row in child if isinstance(row, list)]
                child = [dict(zip(map(str, names), row, strict=False)) for row in rows] or child
                if len(index := node.get("index") or ()) == len(rows) and _is_stamp(
                    str(index[:1])[1:-1].strip("'")
                ):
                    child = [{"time": at, **row} for at, row in zip(index, child, strict=True)]
            if key not in columns:
                yield from self.records(child, (*path, key), around)

    def _by_stamp(self, node: _Record) -> bool:
        return bool(node) and all(map(_is_stamp, node))

    def _columns(self, node: _Record) -> dict[str, list[Any]]:
        """Lists of values that are as long as a list of stamps beside them."""
        lists = {
            key: list(child.values()) if isinstance(child, dict) else child
            for key, child in node.items()
            if isinstance(child, list) or (isinstance(child, dict) and "0" in child)
        }
        lists = {
            key: cells for key, cells in lists.items() if cells and all(map(_is_scalar, cells))
        }
        lengths = [len(cells) for cells in lists.values() if _is_stamp(str(cells[0]))]
        kept = {
            key: cells for key, cells in lists.items() if lengths and len(cells) == max(lengths)
        }
        return kept if len(kept) > 1 and "columns" not in node else {}

    def _context(self, node: _Record) -> _Record:
        """Numbers beside a series, such as its total, are no part of its rows."""
        context: _Record = {}
        for key, value in node.items():
            if isinstance(value, dict) and _UNIT_KEY.fullmatch(key):
                context |= {
                    f"{name}.unit": unit for name, unit in value.items() if _is_scalar(unit)
                }
            elif isinstance(value, dict) and key.lower() in ("meta", "metadata", "header"):
                context |= self._context({k: v for k, v in value.items() if k != key})
            elif key.lower() == "source":
                # Around a series this credits its origin, and names no weather source.
                continue
            elif _is_scalar(value) and (
                normalize(key) in self._keys
                or (isinstance(value, str) and not _is_stamp(value))
                or (key.lower() == "date" and ":" not in str(value))
            ):
                context[key] = value
        return context

    def _flat(self, node: _Record, prefix: str = "") -> _Record | None:
        """The fields of a record by dotted names, or None if it holds a series of its own."""
        fields: _Record = {}
        for key, value in node.items():
            if _is_scalar(value):
                fields[prefix + key] = value
            elif isinstance(value, dict) and prefix.count(".") < _MAX_DEPTH:
                inner = None if self._by_stamp(value) else self._flat(value, f"{prefix}{key}.")
                if inner is None:
                    return None
                fields |= inner
            elif isinstance(value, list) and value:
                first = value[0]
                cells = first.values() if isinstance(first, dict) else first
                cells = [first] if _is_scalar(first) else cells
                if any(_is_stamp(str(cell)) or re.match(CLOCK, str(cell)) for cell in cells):
                    return None
        return fields


def _table(records: list[_Record], path: _Path, source: str, config: Config) -> Table:
    keys = list(dict.fromkeys(key for record in records for key in record))
    limits.refuse_large_table(len(records), len(keys), len(records) * len(keys), source)
    limits.refuse_above(limits.MAX_SHEET_CELLS, len(records) * len(keys), "cells", source)
    place = f"{source}, at {quote('.'.join(path))}" if path else source
    columns = {key: [record.get(key) for record in records] for key in keys}
    units = {}
    for key in keys:
        if match := _UNIT_KEY.fullmatch(key):
            found = {unit for unit in columns[key] if isinstance(unit, str)}
            if len(found) == 1:
                units[match[1]] = found.pop()
    sections = (config.weather, config.observations)
    wanted = {normalize(name) for settings in sections for name in settings.headings}
    leaves = Counter(key.rpartition(".")[2] for key in keys)
    names = []
    for key in keys:
        # A field goes by the shortest name that is its own, unless the config has a longer one.
        parent, _, leaf = key.rpartition(".")
        parts = [*path, *key.split(".")]
        longer = (".".join(parts[start:]) for start in range(len(parts)))
        name = parent if parent and leaf == "value" else leaf if leaves[leaf] == 1 else key
        name = next((dotted for dotted in longer if normalize(dotted) in wanted), name)
        is_number = any(_NUMBER.fullmatch(str(cell)) for cell in columns[key][:1000])
        unit = units.get(key) or units.get(parent) or units.get("") or units.get("attributes")
        has_unit = (
            unit and is_number and not split_unit(name)[1] and not _is_stamp(str(columns[key][0]))
        )
        names.append(_as_text(f"{name} ({unit})" if has_unit else name))
    arrow = pa.table(list(map(_as_array, columns.values())), names=names)
    table = Table.from_arrow(arrow, place, "JSON")
    return replace(table, line_word="record", sheet=path[-1] if path else None)


def _as_array(cells: list[Any]) -> pa.Array:
    kinds = set(map(type, cells)) - {type(None)}
    if kinds in ({int}, {float}, {int, float}):
        with contextlib.suppress(OverflowError, pa.ArrowInvalid):
            return pa.array(cells)
    return pa.array(
        [_as_text("" if cell is None else str(cell)) for cell in cells], pa.large_string()
    )


def _as_text(text: str) -> str:
    """JSON can spell halves of characters, which are not text."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _refuse_namesakes(
    tables: dict[_Path, Table], source: str, config: Config, holds_values: Callable[[str], bool]
) -> None:
    """Production and consumption may both be called `value`, and one must not replace the other."""
    seen: dict[tuple[str, ...], _Path] = {}
    for path, table in tables.items():
        for name in (split_unit(name)[0] for name in table.names if holds_values(name)):
            key = (normalize(name), *site_index(config).named_in(table.sheet or ""))
            if (other := seen.setdefault(key, path)) != path:
                one, two = (".".join([*place, name]) for place in (other, path))
                raise InputError(
                    f"{source}: both {quote(one)} and {quote(two)} could be meant; name one of "
                    "them in full under [observations.columns] or [weather.columns]"
                )
