"""Finding the table in a sheet: below titles and export details, and above totals."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow.compute as pc

from pvstream.inputs.formats.cut_lines import check_widths, without_cut_lines
from pvstream.inputs.formats.sheet import Sheet
from pvstream.inputs.formats.stamps import CLOCK, looks_like_stamp
from pvstream.inputs.formats.table import Table, as_mask
from pvstream.inputs.names import normalize, split_unit

_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|average|avg|mean"
    r"|mittelwert|min(imum)?|max(imum)?|合计|总计|合計|итого)\b[^\d]*",
    re.IGNORECASE,
)
# Serial days, Unix time, or digits from the year down.
_NUMBERED_TIME = re.compile(r"[34]\d{4}([.,]\d+)?|4\.\d+e\+04|[12]\d{9,13}")
_FOOTER_ROWS = 20
_BARE_TOTALS = 4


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
            return table_under(sheet, top, skip_cut_lines=True)
    # Deep in the data of a wide file there is no header to find.
    stamped = np.cumsum([any(map(looks_like_stamp, row[:4])) for row in head])
    scores = [count_wanted(row) for row, count in zip(head, stamped, strict=True) if count < 10]
    top = int(np.argmax(scores)) if max(scores) else _widest_above_data(head)
    return table_under(sheet, top, skip_cut_lines=True)


def table_under(sheet: Sheet, top: int, *, skip_cut_lines: bool = False) -> Table:
    """The table whose names are in row `top`."""
    head = sheet.head
    first = top + 1
    for index in range(first, len(head)):
        if any(map(looks_like_stamp, head[index])):
            break
        if not any(map(_NUMBER.fullmatch, head[index])) and not _has_clock(head[index][:1]):
            first = index + 1
        elif head[index][0]:
            break
    names = head[top]
    body, skipped = _without_summaries(sheet.take(slice(first, None)), names)
    warnings: tuple[str, ...] = ()
    if sheet.separator:
        if skip_cut_lines:
            body, warnings = without_cut_lines(body, names)
        check_widths(body, names)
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
        warnings=warnings,
    )


def _widest_above_data(head: Sequence[list[str]]) -> int:
    has_words = [
        len({cell for cell in row if cell and not _NUMBER.fullmatch(cell)})
        * (not any(map(looks_like_stamp, row)))
        for row in head
    ]
    # A heading may be a number, such as an inverter's, in the last row above the data.
    data = next((index for index, row in enumerate(head) if index and _is_timed(row)), 0)
    if data and has_words[data - 1] and any(map(_NUMBER.fullmatch, last := head[data - 1])):
        has_words[data - 1] = len({cell for cell in last if cell}) + 1
        has_words[data - 1] *= not any(map(_SUMMARY.fullmatch, last[:1]))
    return int(np.argmax(has_words))


def _is_timed(row: list[str]) -> bool:
    return any(map(looks_like_stamp, row[:4])) or _has_clock(row[:1])


def _has_clock(row: list[str]) -> bool:
    return any(re.match(CLOCK, cell, re.IGNORECASE) for cell in row)


def _without_summaries(body: Sheet, names: list[str]) -> tuple[Sheet, str]:
    """The data rows, and the numbers of the lines that are not data."""
    if not len(body):
        return body, ""
    # Stamps have digits, so only a row that lacks them where the first row has them is in doubt.
    first_row = next(filter(_is_timed, body.head[:2]), body.head[0])
    stamped = [index for index, cell in enumerate(first_row) if looks_like_stamp(cell)]
    timed = stamped or [index for index, cell in enumerate(first_row[:4]) if _has_clock([cell])]
    timed = timed or [i for i, cell in enumerate(first_row[:2]) if _NUMBERED_TIME.fullmatch(cell)]
    numeric = [index for index, cell in enumerate(first_row) if _NUMBER.fullmatch(cell)]
    probe = (timed[:1] if _is_timed(first_row) or stamped else numeric[:2]) or [0]
    has_digit = as_mask(pc.match_substring_regex(body.columns(probe), r"\d"))
    has_digit = has_digit.reshape(len(probe), -1)
    in_doubt = ~has_digit.all(0) | (body.widths == 1)
    in_doubt[-_FOOTER_ROWS:] = True

    normalized = [normalize(name) for name in names if name]
    skipped: list[int] = []
    is_footer, bare_totals = True, 0
    for index in np.flatnonzero(in_doubt)[::-1].tolist():
        row = body.row(index)
        filled = [cell for cell in row if cell]
        if not filled:
            skipped.append(index)
            continue
        is_footer = is_footer and index + len(skipped) == len(body) - 1
        if stamped and any(map(looks_like_stamp, filled)):
            is_label = len(filled) == 2 and filled[0].endswith(":")
            if is_footer and is_label:
                skipped.append(index)
            continue
        is_remark = len(filled) == 1 and not filled[0][0].isdigit()
        is_bare = (
            bool(timed)
            and (is_footer or index == 0)
            and row[timed[0] : timed[0] + 1] == [""]
            and not _has_clock(filled)
        )
        bare_totals += is_bare
        if (
            (is_bare and bare_totals <= _BARE_TOTALS)
            or (_SUMMARY.fullmatch(filled[0]) and not has_digit[0, index])
            or (is_remark and (is_footer or filled[0].startswith("#")))
            or (len(filled) == len(normalized) and list(map(normalize, filled)) == normalized)
        ):
            skipped.append(index)
    lines = ", ".join(str(body.lines[index]) for index in sorted(skipped)[:10])
    kept = np.delete(np.arange(len(body)), skipped)
    return body.take(kept), lines + (" and more" if len(skipped) > 10 else "")
