"""Cells as numbers, in the spellings of different countries."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.base.arrays import Floats, Mask
from pvstream.config.inputs import InputConfig
from pvstream.inputs.formats.table import Table, as_mask, is_text
from pvstream.inputs.names import section_name

_MISSING_WORDS = (
    *("", "-", "--", "---", "–", "—", ".", "?", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan"),
    *("null", "none", "nil", "\\n", "missing", "no data", "nodata", "k.a.", "#n/a", "#na", "#nv"),
    *("#value!", "#div/0!", "#ref!", "#num!", "#null!", "#name?", "unavailable", "unknown"),
)
_MISSING_NUMBERS = (-999.0, -999.9, -9999.0, -9999.9, -99999.0)
_BOOLEAN_WORDS = {"1": ("true", "t", "yes", "y", "on"), "0": ("false", "f", "no", "n", "off")}
# Beyond this a value is a fill mark, and would overflow the model's float32.
_LARGEST = 1e30
_EXPONENT = r"(e[-+]?\d+)?"
_EITHER_MARK = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


class NumberReader:
    """Reads the value columns of one table, which share one decimal mark."""

    def __init__(self, table: Table, columns: Sequence[int], settings: InputConfig) -> None:
        self._table, self._columns, self._section = table, columns, section_name(settings)
        marks = [str(mark) for mark in settings.missing]
        self._missing_words = pa.array([*_MISSING_WORDS, *(mark.lower() for mark in marks)])
        numbers = [mark for mark in settings.missing if not isinstance(mark, str)]
        self._missing_numbers = [*_MISSING_NUMBERS, *numbers]
        self.decimal: str | None = settings.decimal

    def read(self, columns: Sequence[int], *, allow_boolean: bool = False) -> Floats:
        """The numbers of some columns, one column after the other, with NaN for missing ones."""
        cells = self._table.fetch(columns)
        if is_text(cells):
            values = self._from_text(cells, columns, allow_boolean)
        elif pa.types.is_timestamp(cells.type):
            raise self._table.cell_error(0, columns[0], "is a time, not a number")
        else:
            values = np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
        if marks := [mark for mark in self._missing_numbers if low <= mark <= high]:
            values = np.where(np.isin(values, marks), np.nan, values)
        if max(-low, high) > _LARGEST:
            self._refuse(np.abs(values) > _LARGEST, columns, "is too large to be a value")
        return values

    def _from_text(self, cells: pa.Array, columns: Sequence[int], allow_boolean: bool) -> Floats:
        is_missing = pc.is_in(pc.utf8_lower(cells), self._missing_words)
        cells = pc.if_else(is_missing, None, cells)
        # Among semicolons, a point may well group thousands.
        if self.decimal == "." or (self.decimal is None and self._table.separator != ";"):
            try:
                return np.asarray(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
            except pa.ArrowInvalid:
                pass
        cells = _normalize_digits(cells)
        for digit, words in _BOOLEAN_WORDS.items() if allow_boolean else ():
            cells = pc.if_else(pc.is_in(cells, pa.array(words)), digit, cells)
        self.decimal = self.decimal or self._find_decimal()
        is_number = pc.match_substring_regex(cells, _pattern(self.decimal))
        self._refuse(as_mask(pc.invert(is_number)), columns, "is not a number")
        if self.decimal == ",":
            # A workbook's own numbers have a point and an exponent beside text with commas.
            cells = pc.replace_substring_regex(cells, r"\.(\d{3})\b", r"\1")
        cells = pc.replace_substring(cells, ",", "." if self.decimal == "," else "")
        return np.asarray(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))

    def _find_decimal(self) -> str:
        table = self._table
        if "decimalpoint comma" in table.preamble:
            return ","
        votes, doubt = dict.fromkeys(".,", 0), None
        for column in self._columns:
            cells = table.fetch([column])
            if not is_text(cells):
                continue
            cells = _normalize_digits(cells)
            fits = {
                mark: as_mask(pc.match_substring_regex(cells, _pattern(mark))) for mark in votes
            }
            votes["."] += int((fits["."] & ~fits[","]).sum())
            votes[","] += int((fits[","] & ~fits["."]).sum())
            unclear = as_mask(pc.match_substring_regex(cells, _EITHER_MARK))
            if table.separator != ";":
                unclear &= as_mask(pc.match_substring(cells, ","))
            if doubt is None and unclear.any():
                doubt = int(unclear.argmax()), column
            if max(votes.values()) > 1000:
                break
        if doubt and not any(votes.values()):
            raise table.cell_error(
                *doubt,
                f'may have decimals or thousands; set [{self._section}] decimal = "," or "."',
            )
        return max(votes, key=votes.__getitem__)

    def _refuse(self, is_bad: Mask, columns: Sequence[int], cause: str) -> None:
        if is_bad.any():
            column, row = divmod(int(is_bad.argmax()), len(self._table))
            mark = " with a decimal comma" if self.decimal == "," else ""
            raise self._table.cell_error(
                row,
                columns[column],
                f"{cause}{mark}; if it marks a missing value, list it in [{self._section}] missing",
            )


def _normalize_digits(cells: pa.Array) -> pa.Array:
    """In plain digits and lower case, without the spaces or apostrophes that group thousands."""
    cells = pc.replace_substring(pc.utf8_lower(cells), "−", "-")
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.utf8_normalize(cells, "NFKC")
    return pc.replace_substring_regex(cells, r"[ '’](\d{3})\b", r"\1")


def _pattern(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)"
    from_workbook = r"\d\.\d{17}e[-+]\d+"
    return rf"^[-+]?(({whole}({point}\d*)?|{point}\d+){_EXPONENT}|{from_workbook})$"
