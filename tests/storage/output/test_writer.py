"""The files, as libraries that know nothing of pvstream see them."""

import datetime as dt
import json
import os
import stat

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest

from pvstream.base import atomic
from pvstream.storage.output import tables
from pvstream.storage.output.writer import prune, publish, write_table

SITE = ("site", pa.dictionary(pa.int32(), pa.string()))
TIME = ("time", pa.timestamp("us", "UTC"))
POWER = ("power", pa.float32())
SCENARIOS = [("scenario", pa.int32()), ("weight", pa.float64()), SITE, TIME, POWER]
SCHEMAS = {
    "trajectories.arrow": SCENARIOS,
    "reduced.arrow": SCENARIOS,
    "quantiles.arrow": [SITE, TIME, ("level", pa.float64()), POWER],
    "envelope.arrow": [SITE, TIME, POWER],
}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_every_file_has_its_schema_and_the_metadata(make_forecast, folder):
    day = {"timezone": "Europe/Berlin", "step": "15min"}
    forecast = make_forecast("2024-03-31", revision=2, day=day, fallback_sites=("east",))
    publish(forecast, folder, reduce=3)

    assert names(folder / "2024-03-31") == sorted(SCHEMAS)
    for name, columns in SCHEMAS.items():
        table = pyarrow.feather.read_table(folder / "2024-03-31" / name)
        table.validate(full=True)
        assert table.schema == pa.schema(columns)
        assert len(table["time"].unique()) == 23 * 4
        assert {key.decode(): text.decode() for key, text in table.schema.metadata.items()} == {
            "format_version": "1",
            "day": "2024-03-31",
            "start": "2024-03-30T23:00:00Z",
            "end": "2024-03-31T22:00:00Z",
            "step_seconds": "900",
            "timezone": "Europe/Berlin",
            "capacities": '{"west": 10.0, "east": 20.0}',
            "seed": "7",
            "revision": "2",
            "last_learned": "2024-03-29",
            "weather_issued": "2024-03-30T11:00:00Z",
            "fallback_sites": '["east"]',
        }


@pytest.mark.parametrize("batch_rows", [1, 150, 5000, tables.BATCH_ROWS])
def test_pandas_finds_each_value_under_its_labels(make_forecast, folder, monkeypatch, batch_rows):
    monkeypatch.setattr(tables, "BATCH_ROWS", batch_rows)
    sites = ("<b>A&B</b> $x$", '=1+"1"', "a/b Süd")
    forecast = make_forecast(sites=sites, scenarios=5, weights=np.arange(1, 6) / 15)
    publish(forecast, folder)

    def cube(name, **axes):
        frame = pd.read_feather(folder / "latest" / name).astype({"site": str})
        index = pd.MultiIndex.from_product(axes.values(), names=list(axes))
        assert len(frame) == len(index)
        return frame.set_index(list(axes)).loc[index]

    cells = {"site": sites, "time": pd.date_range("2024-06-01", periods=24, freq="h", tz="UTC")}
    trajectories = cube("trajectories.arrow", scenario=range(5), **cells)
    quantiles = cube("quantiles.arrow", **cells, level=[n / 100 for n in range(1, 100)])
    np.testing.assert_array_equal(trajectories["power"], forecast.trajectories.ravel())
    np.testing.assert_array_equal(trajectories["weight"], np.repeat(forecast.weights, 3 * 24))
    np.testing.assert_array_equal(quantiles["power"], forecast.quantiles.ravel())
    np.testing.assert_allclose(
        cube("envelope.arrow", **cells)["power"], forecast.envelope.ravel(), rtol=1e-6
    )
    metadata = pa.ipc.open_file(folder / "latest" / "envelope.arrow").schema.metadata
    assert tuple(json.loads(metadata[b"capacities"])) == sites


def test_duckdb_computes_the_expected_energy(make_forecast, folder):
    forecast = make_forecast()
    publish(forecast, folder)
    table = pyarrow.feather.read_table(folder / "latest" / "trajectories.arrow")
    rows = duckdb.connect().from_arrow(table)
    energy = dict(rows.aggregate("site, sum(weight * power)").fetchall())
    expected = forecast.trajectories.mean(axis=0).sum(axis=1)
    assert [energy["west"], energy["east"]] == pytest.approx(expected, rel=1e-5)


def test_equal_forecasts_give_equal_bytes(make_forecast, tmp_path):
    for name in "ab":
        publish(make_forecast(), tmp_path / name, reduce=4)
    assert contents(tmp_path / "a" / "latest") == contents(tmp_path / "b" / "latest")


def test_publishing_again_touches_nothing(make_forecast, folder):
    def inodes():
        return [path.lstat().st_ino for path in sorted(folder.rglob("*"))]

    publish(make_forecast(), folder)
    before = inodes()
    publish(make_forecast(), folder)
    assert inodes() == before


def test_latest_is_relative_and_only_moves_forward(make_forecast, folder):
    for date, latest in [("02", "02"), ("01", "02"), ("03", "03")]:
        publish(make_forecast(f"2024-06-{date}"), folder)
        assert str((folder / "latest").readlink()) == f"2024-06-{latest}"


@pytest.mark.parametrize("dangling", [False, True])
def test_a_lost_link_returns_to_the_newest_day(make_forecast, folder, dangling):
    publish(make_forecast("2024-06-05"), folder)
    (folder / "latest").unlink()
    if dangling:
        (folder / "latest").symlink_to("2030-01-01")
    publish(make_forecast("2024-06-01"), folder)
    assert (folder / "latest").readlink().name == "2024-06-05"


@pytest.mark.parametrize("can_exchange", [True, False])
def test_a_revision_replaces_the_whole_day_and_renews_the_link(
    make_forecast, folder, tmp_path, monkeypatch, can_exchange
):
    if not can_exchange:
        monkeypatch.setattr(atomic, "exchange", lambda *folders: False)
    publish(make_forecast(), folder, reduce=3)
    link = (folder / "latest").lstat().st_ino
    publish(make_forecast(revision=1), folder)
    publish(make_forecast(revision=1), tmp_path / "fresh")

    assert contents(folder / "latest") == contents(tmp_path / "fresh" / "latest")
    assert (folder / "latest").lstat().st_ino != link
    publish(make_forecast("2024-06-02"), folder)
    assert names(folder) == ["2024-06-01", "2024-06-02", "latest"]


@pytest.mark.parametrize("umask", [0o022, 0o027])
def test_modes_follow_the_umask(make_forecast, folder, umask):
    previous = os.umask(umask)
    try:
        publish(make_forecast(), folder)
        publish(make_forecast(revision=1), folder, reduce=2)
        write_table(pa.table({"crps": [0.1]}).to_reader(), folder / "scores.arrow")
    finally:
        os.umask(previous)
    for path in [folder, *folder.rglob("*")]:
        assert stat.S_IMODE(path.stat().st_mode) == (0o777 if path.is_dir() else 0o666) & ~umask


def test_a_table_is_replaced(folder):
    for sites in (["a"], ["b", "c"]):
        column = pa.array(sites).dictionary_encode()
        write_table(pa.table({"site": column}).to_reader(), folder / "scores.arrow")
    assert list(pd.read_feather(folder / "scores.arrow")["site"]) == ["b", "c"]
    assert names(folder) == ["scores.arrow"]


def test_pruning_spares_the_latest_day_and_what_is_not_ours(make_forecast, folder):
    prune(folder, dt.date(2024, 6, 2))
    for date in ("2024-06-01", "2024-06-02", "2024-06-03"):
        publish(make_forecast(date), folder)
    for name in ("20240101", "notes"):
        (folder / name).mkdir()
    (atomic.scratch_path(folder) / "half").mkdir(parents=True)
    atomic.scratch_path(folder).symlink_to("2024-06-03")

    prune(folder, dt.date(2024, 6, 2))
    assert names(folder) == ["2024-06-02", "2024-06-03", "20240101", "latest", "notes"]
    prune(folder, dt.date(2030, 1, 1))
    assert names(folder) == ["2024-06-03", "20240101", "latest", "notes"]
    assert len(names(folder / "latest")) == 3
