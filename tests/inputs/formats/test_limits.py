"""Small files that stand for much, and the quick reader of large ones."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from pvstream.base.errors import InputError
from pvstream.inputs import files, read_file
from pvstream.inputs.formats import limits

ROWS = "time,power\n" + "2024-06-13 12:00,1\n" * 5000


def test_too_many_columns(load):
    with pytest.raises(InputError, match="250,001 columns are more than"):
        load("time" + ",a" * 250_000 + "\n2024-06-13 12:00" + ",1" * 250_000)


def test_a_long_cell_is_no_open_quote(load):
    with pytest.raises(InputError, match=r"line 2: a cell is longer than .* characters$"):
        load("time,power\n2024-06-13 12:00," + "1" * 200_000)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"use_dictionary": False},
        {"use_dictionary": False, "column_encoding": {"site": "DELTA_BYTE_ARRAY"}},
    ],
)
def test_repeated_text_in_parquet(load, monkeypatch, options):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100_000)
    content = io.BytesIO()
    parquet.write_table(pa.table({"site": ["x" * 1000] * 500}), content, **options)
    assert len(content.getvalue()) < 100_000
    with pytest.raises(InputError, match="once unpacked, are more than"):
        load(content.getvalue())


def test_a_far_cell_in_a_sheet_that_does_not_state_its_size(load):
    book, content = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet()
    for row in (["time", "power"], *[[]] * 2000, [None] * 16_000 + [1]):
        sheet.append(row)
    book.save(content)
    with pytest.raises(InputError, match="up to WQK2002"):
        load(content.getvalue())


def test_the_limit_holds_for_all_that_is_unpacked(load, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 150_000)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name in "ab":
            archive.writestr(name, gzip.compress(ROWS.encode()))
    load(gzip.compress(ROWS.encode()))
    for packed in (content.getvalue(), gzip.compress(2 * ROWS.encode())):
        with pytest.raises(InputError, match="once unpacked, are more than"):
            load(packed)


TIMES = pd.date_range("2024-06-13", periods=250, freq="15min")
LINES = [f"{site},{time},{i / 7:.3f},{i}" for i, time in enumerate(TIMES) for site in ("007", "b")]
ODD_LINES = [
    *("", ",,,", "site,time,power,ghi", "Total,,5,5", "# remark", "b,2024-06-2", "b,,1,1"),
    *(
        f"{site},2024-06-20 10:00:00,{cell},1"
        for site in ("b", ' "b" ', '"b\n"', "")
        for cell in ("", " 2 ", '"1,234"', "NaN", "n/a", "inf", "-9999", "1e2", "0x10", "1,5")
    ),
]


def outcome(path, config):
    try:
        batch = read_file(path, config)
    except InputError as error:
        return str(error)
    parts = [(part.variables, part.keys.tolist(), part.values.tolist()) for part in batch.samples]
    return batch.sites, batch.notes, batch.warnings, parts


@settings(max_examples=40)
@given(
    odd=st.lists(st.tuples(st.integers(0, 500), st.sampled_from(ODD_LINES)), max_size=2),
    title=st.sampled_from(["", "\ufeff", "Plants\n\n"]),
    ending=st.sampled_from(["\n", "\r\n"]),
)
def test_the_quick_reader_gives_what_the_careful_one_does(
    configure, tmp_path_factory, odd, title, ending
):
    lines = list(LINES)
    for position, line in odd:
        lines.insert(500 - position, line)
    path = tmp_path_factory.getbasetemp() / "large.csv"
    path.write_bytes((title + ending.join(["site,time,power,ghi", *lines, ""])).encode())
    config = configure("007", "b")
    careful = outcome(path, config)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(files, "_QUICK_FROM_BYTES", 0)
        assert outcome(path, config) == careful
        if not odd:
            table = files._regular_table(path.read_bytes(), "utf-8-sig", "", config)
            assert np.array_equal(table.fetch([3]), np.arange(500) // 2)
