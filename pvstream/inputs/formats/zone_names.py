"""Stamps that end in the name of a zone, such as CEST, rewritten with their offset."""

import datetime as dt
import re
import zoneinfo
from dataclasses import replace

import pyarrow as pa

from pvstream.base.days import SECONDS_PER_DAY
from pvstream.base.errors import InputError
from pvstream.inputs.formats.stamps import parse_stamps
from pvstream.inputs.formats.table import Table

# Names with one meaning only. Others, such as CST and IST, are known by the configured zone.
_OFFSETS_H = {
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "BST": 1,
    "MSK": 3,
    "WAT": 1,
    "CAT": 2,
    "SAST": 2,
    "EAT": 3,
    "PKT": 5,
    "SGT": 8,
    "HKT": 8,
    "JST": 9,
    "KST": 9,
    "AWST": 8,
    "ACST": 9.5,
    "ACDT": 10.5,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "EST": -5,
    "EDT": -4,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "CDT": -5,
    "AKST": -9,
    "AKDT": -8,
    "HST": -10,
    "BRT": -3,
    "ART": -3,
}
# Both names at once stand for a clock that changes, and settle no repeated hour.
_PAIRS = {"CET/CEST": "CET", "MEZ/MESZ": "CET", "WET/WEST": "WET", "EET/EEST": "EET"}
_SUFFIX = re.compile(
    r"(?<![-+]\d\d:\d\d)(?<![-+]\d{4})(?<=[\dmM.])(?<![-+]\d)"
    r" *[ (\[]?(?P<name>(?!utc|gmt|am\b|pm\b|m\b)(?<![a-z])[a-z]{3,}(?:/[-+\w]+){0,2})[)\]]?$",
    re.IGNORECASE,
)


def zone_suffix(stamp: str) -> re.Match[str] | None:
    """Where a stamp ends in the name of a zone, and has no offset.

    >>> zone_suffix("2024-10-27 02:15 (CEST)")["name"], zone_suffix("2024-10-27 2:15 PM")
    ('CEST', None)
    """
    return _SUFFIX.search(stamp) if ":" in stamp and len(stamp) < 100 else None


def with_offsets(table: Table, column: int, timezone: str) -> Table:
    """The table with an offset for each name in a column. `timezone` is the configured one."""
    distinct, index = table.distinct(column)
    offsets_h, stamps = _OFFSETS_H | _names_in(timezone), list[str]()
    names, zones = set[str](), set[str]()
    for position, stamp in enumerate(distinct.to_pylist()):
        if suffix := zone_suffix(stamp):
            name, stamp = suffix["name"].upper(), stamp[: suffix.start()]
            if name in offsets_h:
                minutes = round(abs(offsets_h[name]) * 60)
                stamp += (
                    f" {'-' if offsets_h[name] < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"
                )
                names.add(name)
            elif name in _PAIRS or ("/" in name and _is_zone(suffix["name"])):
                zones.add(_PAIRS.get(name, suffix["name"]))
            elif name != "UHR":
                cause = f"ends in a name that is unknown or unclear in {timezone}; set `timezone`"
                raise table.cell_error((index == position).argmax(), column, f"{cause} to its zone")
            if len(zones) > 1:
                raise table.cell_error((index == position).argmax(), column, "is in a second zone")
        stamps.append(stamp)
    cells = pa.array(stamps, pa.large_string())
    stated = {**table.stated, "timezone": zones.pop()} if zones else table.stated
    warnings = table.warnings + _ignores_summer_time(table, names, cells, timezone)
    table = table.with_column(column, table.names[column], cells.take(index))
    return replace(table, stated=stated, warnings=warnings)


def _is_zone(name: str) -> bool:
    try:
        return bool(zoneinfo.ZoneInfo(name))
    except (KeyError, ValueError, OSError):
        return False


def _names_in(timezone: str) -> dict[str, float]:
    zone = zoneinfo.ZoneInfo(timezone)
    moments = (dt.datetime(2024, month, 15, tzinfo=zone) for month in (1, 7))
    return {
        str(moment.tzname()): (moment.utcoffset() or dt.timedelta()).total_seconds() / 3600
        for moment in moments
    }


def _ignores_summer_time(
    table: Table, names: set[str], cells: pa.Array, timezone: str
) -> tuple[str, ...]:
    """People write CET or EST all year for a clock that does change."""
    local = _names_in(timezone)
    winter = min(local, key=local.__getitem__)
    if len(local) < 2 or {local.get(n, _OFFSETS_H.get(n)) for n in names} != {local[winter]}:
        return ()
    try:
        seconds = parse_stamps(cells, "day-first", "", lambda *_: InputError()).seconds
    except InputError:
        return ()
    zone = zoneinfo.ZoneInfo(timezone)
    days = set((seconds // SECONDS_PER_DAY).tolist())
    noons = (dt.datetime.fromtimestamp((day + 0.5) * SECONDS_PER_DAY, zone) for day in days)
    if all(noon.tzname() == winter for noon in noons):
        return ()
    return (
        f"{table.source}: its stamps say {min(names)} on days of summer time in {timezone}, and "
        "are taken at their word; if their clock does change, remove that name from them",
    )
