"""One small table, saved in the ways that people and programs save it."""

import datetime as dt
import io

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pvstream.base.errors import InputError
from pvstream.inputs import read_file
from pvstream.inputs.formats import limits

DAY = dt.date(2024, 6, 13)
CLEAN = """site,time,power
Süd,2024-06-13 12:00,1500.25
Süd,2024-06-13 13:00,
Süd,2024-06-13 14:00,3
b,2024-06-13 12:00,0.5
b,2024-06-13 13:00,-1
b,2024-06-13 14:00,7
"""
EXPECTED = [[1500.25, np.nan, 3], [0.5, -1, 7]]
SEMICOLONS = CLEAN.replace(",", ";")


def noon(history):
    power = history.observations(DAY).power
    assert np.isnan(np.delete(power, [12, 13, 14], axis=1)).all()
    return power[:, 12:15]


def frame():
    return pd.read_csv(io.StringIO(CLEAN), parse_dates=["time"])


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Windows code page": CLEAN.encode("cp1252"),
    "DOS code page": CLEAN.encode("cp850"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1500", "1.500"),
    "thousands spaces": SEMICOLONS.replace(".", ",").replace("1500", "1\u00a0500"),
    "thousands commas": CLEAN.replace("1500.25", '"1,500.25"'),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "titles": '"Roof" export\nCreated,2024-07-01 09:00\n\n' + CLEAN,
    "case and spaces": CLEAN.replace("site,time,power", " Site , TIME, Power ").replace(
        "b,", "B ,"
    ),
    "units row": CLEAN.replace("power\n", "power\n,,[kW]\n"),
    "empty rows": CLEAN.replace("\nb", "\n\n,,\n  \nb"),
    "totals and footer": CLEAN + "Total,,1509.75\nMade by a portal\n",
    "joined exports": CLEAN.replace("3\nb", "3\nsite,time,power\nb"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "date and time apart": CLEAN.replace("time", "date,time").replace("13 1", "13,1"),
    "another name for time": CLEAN.replace("time", "Zeitpunkt"),
    "typeset minus": CLEAN.replace("-1\n", "−1\n"),
    **{mark: CLEAN.replace(":00,\n", f":00,{mark}\n") for mark in ("NaN", "#N/A", "-", "-9999")},
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_values(load, form):
    assert_array_equal(noon(load(FORMS[form], "Süd", "b")), EXPECTED)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.000+00:00",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%Y %H:%M",
        "%B %d, %Y %I:%M:%S %p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%Y%m%d %H:%M",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d:%H%M",
        "%Y%m%d%H%M",
        "%Y%m%d%H",
        "%Y年%m月%d日 %H:%M",
        lambda time: time.timestamp(),
        lambda time: int(time.timestamp()) * 1000,
        lambda time: round(time.timestamp() / 86400 + 25569, 5),
        lambda time: time.tz_localize("UTC").tz_convert("America/St_Johns").isoformat(),
    ],
)
def test_date_spellings(load, spelling):
    table = frame()
    table["time"] = table["time"].map(
        spelling if callable(spelling) else lambda t: t.strftime(spelling)
    )
    assert_array_equal(noon(load(table.to_csv(index=False), "Süd", "b")), EXPECTED)


def test_midnight_may_be_written_24_00(load):
    text = "time,power\n2024-06-13 23:00,1\n2024-06-13 24:00,2\n"
    power = load(text, observations={"label": "end"}).observations(DAY).power
    assert_array_equal(power[0, 22:], [1, 2])


SAVERS = {
    "xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda table, path: table.set_index("time").rename_axis(None).to_parquet(path),
    "arrow": lambda table, path: table.astype({"site": "category"}).to_feather(path),
    "duckdb": lambda table, path: duckdb.connect().from_df(table).write_parquet(str(path)),
}


@pytest.mark.parametrize("ending", SAVERS)
def test_files_of_other_programs(load, tmp_path, ending):
    path = tmp_path / f"saved.{ending}"
    SAVERS[ending](frame(), path)
    assert_array_equal(noon(load(path.read_bytes(), "Süd", "b")), EXPECTED)
    with pytest.raises(InputError, match=r"damaged|not a workbook"):
        load(path.read_bytes()[:-30], "Süd", "b")


def test_a_workbook_may_have_a_sheet_for_each_site(load):
    book = io.BytesIO()
    with pd.ExcelWriter(book) as writer:
        pd.DataFrame({"About": ["our plants"]}).to_excel(writer, sheet_name="Notes")
        for site, rows in frame().groupby("site"):
            rows.drop(columns="site").to_excel(writer, sheet_name=site, index=False)
    assert_array_equal(noon(load(book.getvalue(), "Süd", "b")), EXPECTED)


def test_the_code_page_is_the_one_that_spells_the_sites(load):
    for site, encoding in (("Крыша", "cp1251"), ("屋顶", "gb18030"), ("Łódź", "cp1250")):
        assert_array_equal(
            noon(load(CLEAN.replace("Süd", site).encode(encoding), site, "b")), EXPECTED
        )


@pytest.mark.parametrize("site", ["<b>A&B</b> $x$", "=1+1", 'a;b,"c"', "NA", "total", "007"])
@pytest.mark.parametrize("is_unix", [False, True])
def test_site_names_stay_text(load, site, is_unix):
    table = frame().replace("Süd", site)
    if is_unix:
        table["time"] = table["time"].map(pd.Timestamp.timestamp)
    assert_array_equal(noon(load(table.to_csv(index=False), site, "b")), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN.replace(",7", ",7 or so"),
            r"data.csv, line 7, column 'power': '7 or so' is not a n",
        ),
        ("Title\n\n" + CLEAN.replace(",7", ",inf"), r"line 9, column 'power': 'inf'"),
        (
            CLEAN.replace("06-13 13", "06-31 13"),
            r"line 3, column 'time': '2024-06-31 13:00' is not",
        ),
        (CLEAN.replace("2024-06-13 12:00", "noon", 1), r"line 2, column 'time': 'noon'"),
        (CLEAN.replace("2024-06-13 13:00,-1", ",-1"), r"line 6, column 'time': '' is empty"),
        (CLEAN.replace("14:00,3", "14:61,3"), r"line 4, column 'time'"),
        (CLEAN.replace("2024", "1024", 1), r"line 2.*1980 to 2099"),
        (CLEAN.replace("b,", ",", 1), r"line 5, column 'site'"),
        (CLEAN[:-5], r"line 7: 2 cells under 3 column names.*cut short"),
        (CLEAN.replace("0.5", "0,5"), r"line 5: 4 cells under 3"),
        (CLEAN.replace(",3\n", ',"3\n'), r"line 4: a quote is never closed"),
        (SEMICOLONS.replace("0.5", "0,5"), r"line 5, column 'power': '0,5' is not a number"),
        ("time,power,power\n2024-06-13 12:00,1,2\n", r"columns 2 and 3 are both named 'power'"),
        (CLEAN.replace("power", "yield"), r"Its columns are 'site', 'time', 'yield'"),
        ("site,time,power\n", "no rows"),
        ("", "empty"),
        (b"\x1f\x8b\x08\x00", "compressed"),
        (bytes(range(256)), "not a CSV"),
        (CLEAN.encode("utf-16")[:-1], "damaged or cut short"),
    ],
)
def test_a_fault_is_named_with_its_place(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content, "Süd", "b")


def test_day_or_month_first_is_never_guessed(load):
    text = "time,power\n02/03/2024 12:00,1\n02/03/2024 13:00,2\n"
    with pytest.raises(InputError, match=r"line 2.*\[observations\] date_order"):
        load(text)
    for order, date in (("day-first", dt.date(2024, 3, 2)), ("month-first", dt.date(2024, 2, 3))):
        assert load(text, observations={"date_order": order}).observations_span == (date, date)
    stated = load(text.replace("time", "MM/DD/YYYY hh:mm"))
    assert stated.observations_span[0] == dt.date(2024, 2, 3)
    with pytest.raises(InputError, match=r"line 5.*among day-first"):
        load(text + "13/03/2024 12:00,1\n03/14/2024 12:00,1\n")


@pytest.mark.parametrize(("mark", "other"), [",.", ".,"])
def test_decimals_or_thousands_are_never_guessed(load, mark, other):
    text = f"time;power\n2024-06-13 12:00;1{mark}234\n2024-06-13 13:00;987\n"
    with pytest.raises(InputError, match=r"line 2.*\[observations\] decimal"):
        load(text)
    assert noon(load(text, observations={"decimal": mark}))[0, 0] == 1.234
    assert noon(load(text, observations={"decimal": other}))[0, 0] == 1234
    assert noon(load(text.replace("987", f"0{mark}987")))[0, 0] == 1.234


def test_more_marks_for_a_missing_value(load):
    text = CLEAN.replace(":00,\n", ":00,Offline\n").replace(",3\n", ",65535\n")
    history = load(text, "Süd", "b", observations={"missing": ["offline", 65535]})
    assert_array_equal(noon(history)[0], [1500.25, np.nan, np.nan])


@pytest.mark.parametrize(
    ("limit", "things"), [("MAX_FILE_BYTES", "bytes"), ("MAX_ROWS", "rows"), ("MAX_CELLS", "cells")]
)
def test_limits(load, monkeypatch, limit, things):
    monkeypatch.setattr(limits, limit, 5)
    for content in (CLEAN, frame().to_parquet()):
        with pytest.raises(InputError, match=f"{things} are more than the limit of 5"):
            load(content, "Süd", "b")


def test_a_stray_cell_far_out_in_a_sheet_is_refused(load):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["ZZ100000"] = "time", "oops"
    book.save(content)
    with pytest.raises(InputError, match="up to ZZ100000"):
        load(content.getvalue())


@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, len(CLEAN)), st.integers(0, 30), st.text(',;"\n\0 .-:1eé', max_size=3)
        ),
        max_size=4,
    )
)
def test_a_damaged_file_is_read_or_refused(configure, tmp_path_factory, edits):
    text = CLEAN
    for start, length, insert in edits:
        text = text[:start] + insert + text[start + length :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(text.encode())
    try:
        batch = read_file(path, configure("Süd", "b"))
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert all(np.isfinite(samples.values).all() for samples in batch.samples)
