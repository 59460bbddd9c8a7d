"""What every table of settings shares: no unknown keys, time zones and durations."""

import datetime as dt
import difflib
import re
from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    model_validator,
)

_SECONDS_IN = {"d": 86_400, "h": 3600, "min": 60, "s": 1}


def suggestion(word: str, known: list[str]) -> str:
    """A clause that offers the nearest known word, or nothing if none is near."""
    by_lower_case = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f"; did you mean '{by_lower_case[near[0]]}'?" if near else ""


class Section(BaseModel):
    """An immutable table of settings that refuses keys it does not know."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        known = list(cls.model_fields)
        for key in given if isinstance(given, dict) else ():
            if key not in known:
                hint = suggestion(key, known) or f"; the keys here are {', '.join(known)}"
                raise ValueError(f"unknown key '{key}'{hint}")
            if isinstance(given[key], bool) and cls.model_fields[key].annotation is not bool:
                raise ValueError(f"{key} cannot be true or false")
        return given


def parse_duration(given: object) -> dt.timedelta:
    """Read a duration such as "15min".

    >>> parse_duration("1.5h").total_seconds()
    5400.0
    """
    if isinstance(given, dt.timedelta):
        return given
    match = re.fullmatch(r"(\d{1,6}(?:\.\d+)?) *(d|h|min|s)", str(given).strip().lower())
    if not match:
        raise ValueError(f'{given!r} is not a duration such as "30s", "15min", "1h" or "2d"')
    return dt.timedelta(seconds=float(match[1]) * _SECONDS_IN[match[2]])


def format_duration(duration: dt.timedelta) -> str:
    """Write a duration in the largest unit that holds it whole.

    >>> format_duration(dt.timedelta(minutes=15))
    '15min'
    """
    seconds = duration.total_seconds()
    for unit, size in _SECONDS_IN.items():
        if seconds and seconds % size == 0:
            return f"{int(seconds // size)}{unit}"
    return f"{seconds:g}s"


def _check_timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggestion(name, sorted(available_timezones()))
        # The nearest spelling of an offset is another offset, or its opposite.
        if offset := re.fullmatch(r"(?:utc|gmt)? ?([-+]\d\d?)(:?\d\d)?", name.lower()):
            fixed = f"Etc/GMT{-int(offset[1]):+}"
            is_whole = fixed in available_timezones() and not (offset[2] or "").strip(":0")
            hint = f"; that offset all year is '{fixed}', with the sign reversed" * is_whole
        raise ValueError(
            f"'{name}' is not an IANA time zone such as 'Europe/Berlin'{hint}"
        ) from None
    return name


def _check_clock_time(given: object) -> object:
    if isinstance(given, dt.time) and given.tzinfo is None:
        return given
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(given).strip())
    if not match:
        raise ValueError(f'{given!r} is not a local clock time such as "09:30"')
    return dt.time(int(match[1]), int(match[2]))


Duration = Annotated[
    dt.timedelta,
    BeforeValidator(parse_duration),
    PlainSerializer(format_duration, when_used="json"),
]
TimeZoneName = Annotated[str, AfterValidator(_check_timezone)]
ClockTime = Annotated[dt.time, BeforeValidator(_check_clock_time)]
