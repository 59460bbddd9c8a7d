"""Lines with too few or too many cells. A power cut leaves a few; many are a fault of the file."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.base.arrays import Mask
from pvstream.base.errors import InputError
from pvstream.inputs.formats.sheet import Sheet
from pvstream.inputs.formats.stamps import looks_like_stamp
from pvstream.inputs.formats.table import as_mask
from pvstream.inputs.names import quote


def are_few(cut: int, lines: int) -> bool:
    """Whether so many bad lines can be put down to power cuts."""
    return cut < lines and cut <= 1 + lines // 20


def cut_warning(source: str, lines: list[int]) -> str:
    """The warning for lines that were cut off."""
    more = f", and so are {len(lines) - 1:,} more" if len(lines) > 1 else ""
    return f"{source}, line {lines[0]}: it is cut off, as by a power cut, and is skipped{more}"


def without_cut_lines(body: Sheet, names: list[str]) -> tuple[Sheet, tuple[str, ...]]:
    """The rows but for those that stop short. A whole row that runs on from one is kept.

    The last line is not among them, as there the rest of the file may be missing.
    """
    if len(body) < 2:
        return body, ()
    is_cut = body.widths < _named(names)
    is_cut[-1] = False
    run_on = _run_on_rows(body, names, is_cut)
    is_cut[list(run_on)] = True
    if not is_cut.any() or not are_few(int(is_cut.sum()), len(body)):
        return body, ()
    warning = cut_warning(body.source, body.lines[is_cut].tolist())
    starts, widths, added = body.row_starts.copy(), body.widths.copy(), list[str]()
    for index, row in run_on.items():
        if row:
            starts[index], widths[index] = len(body.cells) + len(added), len(row)
            is_cut[index] = False
            added += row
    cells = pa.concat_arrays([body.cells, pa.array(added, pa.large_string())])
    mended = replace(body, cells=cells, row_starts=starts, widths=widths)
    return mended.take(np.flatnonzero(~is_cut)), (warning,)


def check_widths(body: Sheet, names: list[str]) -> None:
    """A short row may be cut off, and a long one has its cells under the wrong names."""
    named = _named(names)
    suspect = body.widths < named
    for extra in range(len(names), min(int(body.widths.max(initial=0)), len(names) + 5)):
        suspect |= as_mask(pc.not_equal(body.columns([extra]), ""))
    if suspect.any():
        index = int(suspect.argmax())
        row = body.row(index)
        cause = "is the file cut short?" if len(row) < named else "is a separator not in quotes?"
        if len(row) < named and index == len(body) - 1:
            cause += " If no more is to come, delete that line"
        raise InputError(
            f"{body.source}, line {body.lines[index]}: {len(row)} cells under {named} column "
            f"names, in {quote((body.separator or '').join(row))}; {cause}"
        )


def _named(names: list[str]) -> int:
    return max((index for index, name in enumerate(names) if name), default=0) + 1


def _run_on_rows(body: Sheet, names: list[str], is_short: Mask) -> dict[int, list[str]]:
    """Rows in which a new line was written straight after a cut one, and that line if it is known.

    Only a stamp has a form that shows where it begins.
    """
    first = body.row(int(is_short.argmin()))
    column = next((index for index, cell in enumerate(first) if looks_like_stamp(cell)), None)
    if column is None or len(first) > len(names) + 1:
        return {}
    length = pc.utf8_length(body.columns([column])).to_numpy()
    suspects = (body.widths > len(first)) | (~is_short & (length > len(first[column])))
    found = {}
    for index in np.flatnonzero(suspects)[:10_000].tolist():
        row = body.row(index)
        stamp = (last := row[-len(first) :])[column] if len(row) >= len(first) else ""
        tail = stamp[-len(first[column]) :]
        is_run_on = len(row) > len(first) or _is_cut_stamp(stamp[: -len(tail)], stamp, tail)
        if is_run_on and _shape(tail) == _shape(first[column]):
            found[index] = [] if column else [tail, *last[1:]]
    return found


def _is_cut_stamp(before: str, whole: str, tail: str) -> bool:
    # One more digit may be a day or month that the first row wrote with no leading zero.
    is_possible = len(before) > 1 or not looks_like_stamp(whole)
    return bool(before) and is_possible and _shape(tail).startswith(_shape(before))


def _shape(stamp: str) -> str:
    return re.sub(r"\d", "0", stamp)
