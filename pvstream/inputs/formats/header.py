"""Finding the table in a sheet: below titles and export details, and above totals."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow.compute as pc

from pvstream.base.errors import InputError
from pvstream.inputs.formats.sheet import Sheet
from pvstream.inputs.formats.stamps import looks_like_stamp
from pvstream.inputs.formats.table import Table, as_mask
from pvstream.inputs.names import normalize, quote, split_unit

_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|average|avg|mean"
    r"|mittelwert|min(imum)?|max(imum)?|合计|总计|合計|итого)\b[^\d]*",
    re.IGNORECASE,
)
_FOOTER_ROWS = 20


def find_table(sheet: Sheet, is_wanted: Callable[[str], bool]) -> Table:
    """The table whose header has most names that are wanted, or else that lies above the data."""
    head = sheet.head

    def count_wanted(row: list[str]) -> int:
        if any(map(looks_like_stamp, row)):
            return 0
        return sum(is_wanted(cell) or is_wanted(split_unit(cell)[0]) for cell in row if cell)

    for top, row in enumerate(head[:20]):
        # The wide GEFCom file has its variables under its sites, and these rows must stay together.
        if normalize(row[0]) == "zoneid" or normalize(row[-1]) == "zoneid":
            return table_under(sheet, top)
    # Deep in the data of a wide file there is no header to find.
    stamped = np.cumsum([any(map(looks_like_stamp, row[:4])) for row in head])
    scores = [count_wanted(row) for row, count in zip(head, stamped, strict=True) if count < 10]
    return table_under(sheet, int(np.argmax(scores)) if max(scores) else _widest_above_data(head))


def table_under(sheet: Sheet, top: int) -> Table:
    """The table whose names are in row `top`."""
    head = sheet.head
    first = top + 1
    for index in range(first, len(head)):
        if any(map(looks_like_stamp, head[index])):
            break
        if not any(map(_NUMBER.fullmatch, head[index])):
            first = index + 1
        elif head[index][0]:
            break
    names = head[top]
    body, skipped = _without_summaries(sheet.take(slice(first, None)), names)
    if sheet.separator:
        _check_widths(body, names)
    word = "line" if sheet.separator else "row"
    notes = [sheet.note]
    if top or first > 1:
        notes.append(f"column names on {word} {sheet.lines[top]}")
    if skipped:
        notes.append(f"{word}s skipped as totals, footers or repeated headers: {skipped}")
    return Table(
        sheet.source,
        names,
        body.columns,
        body.lines,
        word,
        captions=head[top + 1 : first],
        preamble=" ".join(cell for row in head[:first] for cell in row).casefold(),
        separator=sheet.separator,
        sheet=sheet.name,
        notes=tuple(notes),
    )


def _widest_above_data(head: Sequence[list[str]]) -> int:
    has_words = [
        len({cell for cell in row if cell and not _NUMBER.fullmatch(cell)})
        * (not any(map(looks_like_stamp, row)))
        for row in head
    ]
    return int(np.argmax(has_words))


def _without_summaries(body: Sheet, names: list[str]) -> tuple[Sheet, str]:
    """The data rows, and the numbers of the lines that are not data."""
    if not len(body):
        return body, ""
    # Stamps have digits, so only a row that lacks them where the first row has them is in doubt.
    first_row = body.row(0)
    stamped = [index for index, cell in enumerate(first_row) if looks_like_stamp(cell)]
    numeric = [index for index, cell in enumerate(first_row) if _NUMBER.fullmatch(cell)]
    probe = stamped[:1] or numeric[:2] or [0]
    has_digit = as_mask(pc.match_substring_regex(body.columns(probe), r"\d"))
    has_digit = has_digit.reshape(len(probe), -1)
    in_doubt = ~has_digit.all(0) | (body.widths == 1)
    in_doubt[-_FOOTER_ROWS:] = True

    normalized = [normalize(name) for name in names if name]
    skipped: list[int] = []
    is_footer = True
    for index in np.flatnonzero(in_doubt)[::-1].tolist():
        filled = [cell for cell in body.row(index) if cell]
        is_footer = is_footer and index + len(skipped) == len(body) - 1
        if stamped and any(map(looks_like_stamp, filled)):
            is_label = len(filled) == 2 and filled[0].endswith(":")
            if is_footer and is_label:
                skipped.append(index)
            continue
        is_remark = len(filled) == 1 and not filled[0][0].isdigit()
        if (
            (_SUMMARY.fullmatch(filled[0]) and not has_digit[0, index])
            or (is_remark and (is_footer or filled[0].startswith("#")))
            or (len(filled) == len(normalized) and list(map(normalize, filled)) == normalized)
        ):
            skipped.append(index)
    lines = ", ".join(str(body.lines[index]) for index in sorted(skipped)[:10])
    kept = np.delete(np.arange(len(body)), skipped)
    return body.take(kept), lines + (" and more" if len(skipped) > 10 else "")


def _check_widths(body: Sheet, names: list[str]) -> None:
    """A short row may be cut off, and a long one has its cells under the wrong names."""
    named = max(index for index, name in enumerate(names) if name) + 1
    suspect = body.widths < named
    for extra in range(len(names), min(int(body.widths.max(initial=0)), len(names) + 5)):
        suspect |= as_mask(pc.not_equal(body.columns([extra]), ""))
    if suspect.any():
        index = int(suspect.argmax())
        row = body.row(index)
        cause = "is the file cut short?" if len(row) < named else "is a separator not in quotes?"
        raise InputError(
            f"{body.source}, line {body.lines[index]}: {len(row)} cells under {named} column "
            f"names, in {quote((body.separator or '').join(row))}; {cause}"
        )
