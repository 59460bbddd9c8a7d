"""Cells as dates and times, in the usual spellings."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.base.arrays import Floats, Ints, Mask
from pvstream.base.days import SECONDS_PER_DAY
from pvstream.base.errors import InputError
from pvstream.inputs.formats.table import as_mask, is_text

FIRST_S, LAST_S = 315_532_800, 4_102_444_800
_OUT_OF_RANGE = "is not in the years 1980 to 2099"

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})"
_REWRITES = (
    # A name after an offset adds nothing, and brackets around one change nothing.
    (
        r"(:\d\d(?:\.\d+)? ?(?:z|[-+]\d\d:?\d\d)|(?:utc|gmt)[-+][\d:]+)"
        r" *(?:\[.*\]|\(.*\)|[a-z]{3,5})$",
        r"\1",
    ),
    (r"\(((?:utc|gmt)?(?:[-+][\d:]+)?)\)$", r"\1"),
    (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +", ""),
    (r"^(\d{4})年(\d\d?)月(\d\d?)日 *", r"\1-\2-\3 "),
    (r"^(\d{4})(\d\d)(\d\d)([t _:-].*)$", r"\1-\2-\3\4"),
    (r"^(\d{4}-\d\d-\d\d)[t _:-](\d\d)(\d\d)(\d\d)?(z?)$", r"\1 \2:\3:\4\5"),
    (rf"^({_MONTH})[a-z]*\.?[ -](\d\d?)(?:st|nd|rd|th)?,?[ -](\d{{4}})", r"\2 \1 \3"),
)
_STAMP = (
    rf"^(?P<a>\d{{1,4}})(?P<mark>[-/. ]) ?(?:(?P<b>\d\d?)[-/.]|(?P<name>{_MONTH})[a-z]*[-/., ])"
    r" ?(?P<c>\d{1,4})\.?"
    r"(?:(?:t|,? +(?:- )?|_)(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)"
    r"(?:[:.](?:(?P<second>\d\d)(?P<fraction>\.\d+)?)?)?)?)?"
    r" *(?:(?P<am_pm>[ap])\.?m\.?)? *(?P<utc>z|utc|gmt)? *"
    r"(?:(?P<sign>[-+])(?P<zone_h>\d\d?):?(?P<zone_min>\d\d)?)?$"
)
_LOOKS_LIKE_STAMP = re.compile(
    rf"(?:[a-z]{{3,9}}\.?,? )?(?:\d{{1,4}}([-/.]) ?\d\d?\1 ?\d{{1,4}}\.?|\d{{8}}(?=[t _:-]\d)"
    rf"|\d{{4}}年\d+月\d+日|\d{{1,4}}\.?[-/ ]{_MONTH}[a-z]*[-/., ]+\d{{1,4}}"
    rf"|{_MONTH}[a-z]*\.?[ -]\d\d?[a-z]*,?[ -]\d{{4}})(?:(?:[t _:/-]|, )[-+:./\w ()\[\]–—~]*)?",
    re.IGNORECASE,
)
CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]\.?m\.?)?"
CLOCK_FORM = re.compile(CLOCK, re.IGNORECASE)
_TICKS_PER_S = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_SPREADSHEET_EPOCH_DAYS = 25_569

MakeError = Callable[[int, str], InputError]


class Stamps(NamedTuple):
    """Seconds since 1970: in UTC where `is_utc`, and elsewhere on the file's own clock."""

    seconds: Ints
    is_utc: Mask
    spelling: str = ""


def looks_like_stamp(cell: str) -> bool:
    """Whether a cell is a written date, with or without a time.

    >>> looks_like_stamp("31 Jan 2024 10:00"), looks_like_stamp("1.234.567,5")
    (True, False)
    """
    return 6 <= len(cell) <= 90 and bool(_LOOKS_LIKE_STAMP.fullmatch(" ".join(cell.split())))


def clock_seconds(texts: Sequence[str]) -> Ints:
    """The first time of day in each text, in seconds."""
    seconds = []
    for text in texts:
        clock = (CLOCK_FORM.findall(text) or ["0:00"])[0].lower()
        hour, minute, second, *_ = (*map(int, re.findall(r"\d+", clock)), 0)
        hour = hour % 12 + 12 * ("p" in clock) if "m" in clock else hour
        seconds.append(hour * 3600 + minute * 60 + second)
    return np.array(seconds, np.int64)


def parse_stamps(cells: pa.Array, order: str | None, section: str, make_error: MakeError) -> Stamps:
    """Read cells that are not empty. `make_error(index, cause)` makes the error for a bad one."""
    if pa.types.is_timestamp(cells.type):
        ticks = _TICKS_PER_S[cells.type.unit]
        seconds = (cells.cast(pa.int64()).to_numpy() + ticks // 2) // ticks
        stamps = Stamps(seconds, np.full(len(cells), cells.type.tz is not None))
    elif not is_text(cells):
        stamps = _from_numbers(cells.cast(pa.float64(), safe=False).to_numpy())
    elif as_mask(pc.match_substring_regex(cells, r"^\d+([.,]\d+)?([eE]\+?\d+)?$")).all():
        stamps = _from_numbers(pc.replace_substring(cells, ",", ".").cast(pa.float64()).to_numpy())
    else:
        stamps = _from_text(cells, order, section, make_error)
    _require((stamps.seconds >= FIRST_S) & (stamps.seconds < LAST_S), _OUT_OF_RANGE, make_error)
    return stamps


def _require(is_good: Mask, cause: str, make_error: MakeError) -> None:
    if not is_good.all():
        raise make_error(int(is_good.argmin()), cause)


def _from_numbers(numbers: Floats) -> Stamps:
    numbers = np.nan_to_num(numbers).clip(0, 9e18)
    typical, local = np.median(numbers), np.zeros(len(numbers), bool)
    if typical < 1e5:
        seconds = (numbers.clip(0, 1e6) - _SPREADSHEET_EPOCH_DAYS) * SECONDS_PER_DAY
        # Spreadsheets write few digits, so a serial number is good to the minute only.
        return Stamps(np.rint(seconds / 60).astype(np.int64) * 60, local, "spreadsheet serial days")
    digits = len(str(int(typical)))
    # From 2030, Unix times too can begin like a year; those of whole minutes give themselves away.
    if digits in (8, 12, 14) or (digits == 10 and (numbers % 60).any()):
        packed = numbers.clip(0, 10**digits).astype(np.int64) * 10 ** (14 - digits)
        month, day, hour, minute, second = (packed // 10**power % 100 for power in (8, 6, 4, 2, 0))
        days, is_date = _days(packed // 10**10, month, day)
        is_valid = is_date & (hour <= 24) & (minute < 60) & (packed >= 1980 * 10**10)
        if is_valid.all() or digits != 10:
            seconds = days * SECONDS_PER_DAY + hour * 3600 + minute * 60 + second
            return Stamps(np.where(is_valid, seconds, 0), local, "digits from the year down")
    ticks = 1000 ** max((digits - 9) // 3, 0)
    return Stamps(np.rint(numbers / ticks).astype(np.int64), ~local, "Unix time")


def _from_text(cells: pa.Array, order: str | None, section: str, make_error: MakeError) -> Stamps:
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.utf8_normalize(cells, "NFKC")
    cells = pc.utf8_lower(cells)
    for pattern, replacement in _REWRITES:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    parts = pc.extract_regex(cells, _STAMP)
    unreadable = "is not a date and time such as 2024-06-01 13:00"
    _require(as_mask(parts.is_valid()), unreadable, make_error)

    def equals(name: str, text: str) -> Mask:
        return as_mask(pc.equal(parts.field(name), text))

    def has(name: str) -> Mask:
        return ~equals(name, "")

    def number(name: str) -> Ints:
        return np.asarray(pc.utf8_lpad(parts.field(name), 1, "0").cast(pa.int64()).to_numpy())

    named_month = pc.index_in(parts.field("name"), pa.array(_MONTHS)).fill_null(-1).to_numpy() + 1
    a, b, c = number("a"), np.where(named_month > 0, named_month, number("b")), number("c")
    year_first = a > 31
    year = np.where(year_first, a, c)
    year = np.where(year < 100, year + np.where(year < 80, 2000, 1900), year)
    is_ambiguous = ~year_first & (named_month == 0)
    day = np.where(year_first, c, a)
    readings = {
        "day-first": _days(year, b, day),
        "month-first": _days(year, np.where(is_ambiguous, a, b), np.where(is_ambiguous, b, day)),
    }
    if order is None and is_ambiguous.any():
        order = _find_order(readings, is_ambiguous & ~equals("mark", "."), section, make_error)
    days, is_date = readings[order or "day-first"]
    spelling = f"{order} dates" if is_ambiguous.any() else ""
    _require(is_date, f"is not a date{f' among {spelling}' if spelling else ''}", make_error)

    hour, minute, second = number("hour"), number("minute"), number("second")
    is_clock = (minute < 60) & (second <= 60) & (hour * 60 + minute <= 24 * 60)
    is_clock &= (~has("am_pm") | (hour <= 12)) & (number("zone_h") <= 14)
    _require(is_clock & (has("hour") | ~has("sign")), unreadable, make_error)
    hour = np.where(has("am_pm"), hour % 12 + 12 * equals("am_pm", "p"), hour)
    second = second + as_mask(pc.greater_equal(parts.field("fraction"), ".5"))
    offset_s = (number("zone_h") * 3600 + number("zone_min") * 60) * (1 - 2 * equals("sign", "-"))
    seconds = days * SECONDS_PER_DAY + hour * 3600 + minute * 60 + second - offset_s
    return Stamps(seconds, has("utc") | has("sign"), spelling)


def _find_order(
    readings: dict[str, tuple[Ints, Mask]], in_doubt: Mask, section: str, make_error: MakeError
) -> str:
    """The order under which more dates exist. Dates with points are day first everywhere."""
    (days, day_first_fits), (other_days, month_first_fits) = readings.values()
    if not (day_first_fits & month_first_fits).all():
        return max(readings, key=lambda order: readings[order][1].sum())
    _require(
        ~in_doubt | (days == other_days),
        "may have the day or the month first, and no other date settles it; "
        f'set [{section}] date_order = "day-first" or "month-first"',
        make_error,
    )
    return "day-first"


def _days(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Mask]:
    """Days since 1970, and whether the calendar has each date."""
    months = (year - 1970) * 12 + month - 1
    first, following = (
        (months + ahead).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for ahead in (0, 1)
    )
    return first + day - 1, (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
