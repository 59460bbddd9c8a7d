"""Two days of power in the shapes that portals and loggers give them."""

import bz2
import datetime as dt
import gzip
import io
import json
import lzma
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from pvstream.base.errors import InputError
from pvstream.inputs import read_file, read_history

DAYS = [dt.date(2024, 6, 13), dt.date(2024, 6, 14)]
TIMES = pd.date_range("2024-06-13", periods=48, freq="h")
POWER = np.arange(48) / 8 + 0.5
HOUR = pd.Timedelta("1h")
ROWS = [
    (f"{time:%Y-%m-%d %H:%M}", power) for time, power in zip(TIMES, POWER.tolist(), strict=True)
]
RECORDS = [{"time": time, "power": power} for time, power in ROWS]
FRAME = pd.DataFrame({"time": TIMES, "power": POWER})
LINES = [f"{time},{power}\n" for time, power in ROWS]
CSV = "time,power\n" + "".join(LINES)
BERLIN = {"timezone": "Europe/Berlin"}


def power(history, days=DAYS, site=0):
    return np.concatenate([history.observations(day).power[site] for day in days])


def spelled(spell, rows=slice(None), header="time,power"):
    cells = zip(TIMES[rows], POWER[rows], strict=True)
    return f"{header}\n" + "".join(f'"{spell(time)}",{value}\n' for time, value in cells)


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def tarred(text):
    content, entry = io.BytesIO(), tarfile.TarInfo("./june.csv")
    entry.size = len(text)
    with tarfile.open(fileobj=content, mode="w:gz") as archive:
        archive.addfile(entry, io.BytesIO(text.encode()))
    return content.getvalue()


DOCUMENTS = {
    "records": RECORDS,
    "records within": {"status": "ok", "power": 99, "time": "2024-07-01 09:00", "data": RECORDS},
    "nested fields": [{"dt": time, "ac": {"power": p}, "tags": [{"a": 1}]} for time, p in ROWS],
    "columns": {"time": [time for time, _ in ROWS], "power": POWER.tolist()},
    "values by stamp": {"result": {"power": dict(ROWS), "voltage": dict.fromkeys(dict(ROWS), 230)}},
    "records by stamp": {time: {"power": power} for time, power in ROWS},
    "pairs": {"power": [[int(t.timestamp()) * 1000, p] for t, p in zip(TIMES, POWER, strict=True)]},
    "hourly columns": {"hourly": {"time": [time for time, _ in ROWS], "power": POWER.tolist()}},
    "states": [
        [
            {"time": t, "power": str(p * 1e3), "attributes": {"unit_of_measurement": "W"}}
            for t, p in ROWS
        ]
    ],
    "by site": {"roof": RECORDS},
    "sites with readings": [{"site": "roof", "readings": RECORDS}],
    "days with clocks": [
        {
            "date": str(day),
            "hours": [{"time": t[11:], "power": p} for t, p in ROWS if str(day) in t],
        }
        for day in DAYS
    ],
    "numbers as text": [{"Time": time, "POWER": str(power)} for time, power in ROWS],
    "unit beside": {"unit": "W", "values": [{"time": t, "power": p * 1000} for t, p in ROWS]},
    "units beside": {
        "units": {"power": "W"},
        "rows": [{"time": t, "power": p * 1e3} for t, p in ROWS],
    },
    "unit within": [{"time": t, "power": {"value": p * 1000, "unit": "W"}} for t, p in ROWS],
}
FILES = {
    **{name: json.dumps(document) for name, document in DOCUMENTS.items()},
    **{
        f"pandas {orient}": FRAME.to_json(orient=orient, date_format="iso")
        for orient in ("records", "columns", "index", "split", "table")
    },
    "pandas by time": FRAME.set_index("time").to_json(date_format="iso"),
    "pandas split by time": FRAME.set_index("time").to_json(orient="split", date_format="iso"),
    "JSON lines": "\r\n".join(map(json.dumps, RECORDS)),
    "JSON in UTF-16": json.dumps(RECORDS, indent=1).encode("utf-16"),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode("utf-16")),
    "xz": lzma.compress(json.dumps(RECORDS).encode()),
    "zstd": pa.compress(FRAME.to_parquet(), "zstd", asbytes=True),
    "tar": tarred(CSV),
    "zip": zipped(
        {
            "b.csv.gz": gzip.compress(("time,power\n" + "".join(LINES[20:])).encode()),
            "a.csv": "time,power\n" + "".join(LINES[:20]) + f"{ROWS[20][0]},99\n",
            "README.txt": "Thank you for your order.\n",
            "__MACOSX/._a.csv": b"\0\5\x16\7",
        }
    ),
    "zone after the clock": "Tag,Zeit,power\n"
    + "".join(f"{t + HOUR:%Y-%m-%d,%H:%M} BST,{p}\n" for t, p in zip(TIMES, POWER, strict=True)),
    "totals below": CSV + ",165\n,3.4\n",
    "total above": CSV.replace("\n", "\n,165\n", 1),
}


@pytest.mark.parametrize("shape", FILES)
def test_each_shape_gives_the_values(load, shape):
    assert_allclose(power(load(FILES[shape], observations={"capacity_unit": "kW"})), POWER)


def test_two_series_of_one_name_must_be_told_apart(load):
    used = [{"time": time, "value": 9} for time, _ in ROWS]
    text = json.dumps({"made": [{"time": t, "value": p} for t, p in ROWS], "used": used})
    with pytest.raises(InputError, match=r"both 'made\.value' and 'used\.value'"):
        load(text, observations={"columns": {"power": "value"}})
    assert_allclose(power(load(text, observations={"columns": {"power": "made.value"}})), POWER)


def test_names_in_an_archive_tell_the_site_and_a_fault_refuses_all(load):
    history = load(
        zipped({"barn/june.csv": CSV, "roof.csv": CSV[:200].rpartition("\n")[0]}), "roof", "barn"
    )
    assert_allclose(power(history, site=1), POWER)
    assert np.isnan(power(history)[20:]).all()
    with pytest.raises(InputError, match=r": b\.csv, line 2.*not a number"):
        load(zipped({"a.csv": CSV, "b.csv": CSV.replace(",0.5\n", ",x\n")}))


@pytest.mark.parametrize(
    "heading",
    [
        lambda hour: f"{hour:02}:00",
        lambda hour: f"{hour + 1}:00:00",
        lambda hour: f"{(hour + 1) % 24:02}:00",
        lambda hour: f"{hour:02}:00 - {hour + 1:02}:00 (kW)",
        lambda hour: f"{dt.time(hour):%I:%M %p}",
        lambda hour: f"H{hour + 1:02}",
        lambda hour: str(hour + 1),
    ],
)
def test_a_row_for_each_day(load, heading):
    rows = [
        ["A7", f"{day:%d.%m.%Y}", *values, values.sum()]
        for day, values in zip(DAYS, POWER.reshape(2, 24), strict=True)
    ]
    table = pd.DataFrame(rows, columns=["Meter", "Tag", *map(heading, range(24)), "Total"])
    assert_allclose(power(load("Load profile\n" + table.to_csv(index=False))), POWER)
    if heading(0) == "00:00":
        assert_allclose(power(load(table.iloc[:, ::-1].to_csv(index=False))), POWER)


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("%d.%m.%Y %H:%M - ", "%d.%m.%Y %H:%M"),
        ("%d.%m.%Y %H:%M - ", "%d.%m.%Y %H:%M (UTC)"),
        ("%Y-%m-%dT%H:%MZ/", "%Y-%m-%dT%H:%MZ"),
        ("%Y-%m-%dT%H:%M:%S+00:00/", "%Y-%m-%dT%H:%M:%S+00:00"),
        ("%Y-%m-%d %H:%M-", "%H:%M"),
        ("%Y-%m-%d %H:%M–", "%H:%M"),
        ("%m/%d/%Y %I:%M %p to ", "%I:%M %p"),
    ],
)
def test_a_range_is_the_interval_whatever_the_label(load, start, end):
    text = spelled(lambda time: time.strftime(start) + (time + HOUR).strftime(end))
    assert_allclose(power(load(text, observations={"label": "end"})), POWER)


def test_a_counter_is_read_at_the_end_of_a_range(load):
    rows = zip(TIMES, POWER.cumsum(), strict=True)
    text = "".join(f"{t:%Y-%m-%d %H:%M} - {t + HOUR:%H:%M},{total}\n" for t, total in rows)
    assert_allclose(
        power(load("time,power\n" + text, observations={"counter": True}))[1:], POWER[1:]
    )


def test_an_offset_is_no_range_and_a_lone_range_no_offset(load):
    lone = load("time,power\n2024-06-13 10:00-10:15,2\n", day={"step": "15min"})
    assert lone.observations(DAYS[0]).power[0, 40] == 2
    text = spelled(lambda time: f"{time - 5 * HOUR:%Y-%m-%d %H:%M}-05:00")
    assert_allclose(power(load(text)), POWER)


@pytest.mark.parametrize(
    ("zone", "form", "configured"),
    [
        ("Europe/Berlin", "%Y-%m-%d %H:%M %Z", "UTC"),
        ("Europe/Berlin", "%d.%m.%Y %H:%M:%S (%Z)", "UTC"),
        ("Europe/Berlin", "%Y-%m-%d %H:%M (CET/CEST)", "UTC"),
        ("Europe/Berlin", "%Y-%m-%d %H:%M Europe/Berlin", "UTC"),
        ("Europe/Berlin", "%Y-%m-%dT%H:%M%z[Europe/Berlin]", "UTC"),
        ("Europe/Berlin", "%Y-%m-%d %H:%M %z %Z", "UTC"),
        ("America/New_York", "%m/%d/%Y %I:%M %p %Z", "UTC"),
        ("America/Chicago", "%Y-%m-%d %H:%M %Z", "America/Chicago"),
        ("Asia/Shanghai", "%Y-%m-%d %H:%M %Z", "Asia/Shanghai"),
        ("Europe/London", "%Y-%m-%d %H:%M %Z", "UTC"),
    ],
)
def test_a_zone_name_settles_the_repeated_hour(load, zone, form, configured):
    times = pd.date_range("2024-10-26", periods=240, freq="h", tz="UTC")
    text = "".join(f"{t.tz_convert(zone).strftime(form)},{i}\n" for i, t in enumerate(times))
    history = load("time,power\n" + text, observations={"timezone": configured})
    assert_allclose(power(history, sorted(set(times.date))), np.arange(240))


def test_an_unclear_or_doubtful_zone_name_is_reported(load, write, configure):
    with pytest.raises(InputError, match=r"line 2.*IST.*set `timezone`"):
        load(spelled(lambda time: f"{time} IST"))
    batch = read_file(write(spelled(lambda time: f"{time} CET")), configure(day=BERLIN))
    assert "say CET on days of summer time" in batch.warnings[0]


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("roof_%Y-%m-%d.csv", ""),
        ("%Y%m%d.csv", "Exported 2024-07-01\n"),
        ("roof %d.%m.%Y.csv", ""),
        ("%Y_%m_%d.csv", "Day of %d %B %Y\n"),
        ("report%j.csv", "Report for %m/%d/%Y\n\n"),
        ("report%j.csv", "Datum:,%d.%m.%y\n"),
    ],
)
def test_the_date_of_bare_clocks_is_in_the_name_or_title(write, configure, name, title):
    paths = [
        write(
            day.strftime(title) + spelled(lambda time: f"{time:%H:%M}", slice(24 * i, 24 * i + 24)),
            day.strftime(name),
        )
        for i, day in enumerate(DAYS)
    ]
    assert_allclose(power(read_history(paths, configure())), POWER)


def test_bare_clocks_may_end_at_midnight_and_need_one_date(load):
    text = spelled(lambda time: f"{time + HOUR:%H:%M}", slice(24))
    history = load(text, name="2024-06-13.csv", observations={"label": "end"})
    assert_allclose(power(history, DAYS[:1]), POWER[:24])
    with pytest.raises(InputError, match=r"only times of day.*no date"):
        load(text)
    with pytest.raises(InputError, match="several dates"):
        load("Day 14.06.2024\n" + text, name="2024-06-13.csv")


@pytest.mark.parametrize("left", [1, 4, 9, 12, 15, 16, 19])
@pytest.mark.parametrize("then", ["\n", "", "\0" * 600])
def test_a_line_cut_by_a_power_cut_costs_only_itself(write, configure, left, then):
    # A cut within the last number, before a line end, leaves no sign.
    left = min(left, 16) if then == "\n" else left
    path = write(CSV.replace(LINES[9], LINES[9][:left] + then))
    (warning,) = read_file(path, configure()).warnings
    assert "line 11" in warning and "power cut" in warning
    expected = np.where(np.arange(48) == 9, np.nan, POWER)
    assert_allclose(power(read_history([path], configure())), expected)


@pytest.mark.parametrize("text", [spelled(str), "".join(json.dumps(r) + "\n" for r in RECORDS)])
def test_a_cut_within_quotes_is_skipped_but_many_are_a_fault(load, text):
    lines = text.splitlines(keepends=True)
    lines[-9] = lines[-9][:14] + "\n"
    assert_allclose(power(load("".join(lines))), np.where(np.arange(48) == 39, np.nan, POWER))
    lines[5:25:2] = [lines[-9]] * 10
    with pytest.raises(InputError, match="line"):
        load("".join(lines))


def test_what_cannot_be_read_is_named(load):
    with pytest.raises(InputError, match="XML and HTML are not read"):
        load('<?xml version="1.0"?>\n<kml><Step>2024-06-13T10:00Z</Step></kml>')
    with pytest.raises(InputError, match="columns are 'Zeit', '7001'"):
        load("Plant export,Day values\n" + CSV.replace("time,power", "Zeit,7001"))
