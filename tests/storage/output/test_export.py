import csv

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
from typer.testing import CliRunner

from pvstream.cli import app
from pvstream.storage.output import tables
from pvstream.storage.output.errors import OutputError
from pvstream.storage.output.reader import open_day
from pvstream.storage.output.writer import publish, publish_update


@pytest.fixture
def export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tables, "BATCH_ROWS", 200)

    def run(*arguments):
        return CliRunner().invoke(app, ["export", *arguments], catch_exceptions=False)

    return run


@pytest.mark.parametrize(
    ("name", "read"),
    [("day.arrow", pd.read_feather), ("day.PARQUET", pd.read_parquet), ("day.csv", pd.read_csv)],
)
def test_each_format_holds_the_published_rows(make_forecast, folder, export, name, read):
    publish(make_forecast(sites=('a,"b"', "Süd")), folder)
    assert export("2024-06-01", "--to", name).exit_code == 0
    published = pd.read_feather(folder / "latest" / "trajectories.arrow")
    exported = read(name).astype(published.dtypes.to_dict())
    pd.testing.assert_frame_equal(exported, published, check_exact=True)


@pytest.mark.parametrize("name", ["day.csv", "day.parquet"])
def test_duckdb_reads_an_export_by_itself(make_forecast, folder, export, name):
    publish(make_forecast(), folder)
    export("2024-06-01", "--to", name, "--reduce", "5")
    day = open_day(folder, "2024-06-01").reduce(5)
    query = f"select count(distinct scenario), epoch(min(time)), sum(weight * power) from '{name}'"
    energy = day.weights @ day.fleet_total().sum(axis=1)
    assert duckdb.connect().sql(query).fetchall() == [(5, 1717200000, pytest.approx(energy))]


def test_parquet_keeps_the_metadata(make_forecast, folder, export):
    publish(make_forecast(revision=4), folder)
    export("2024-06-01", "--to", "day.parquet")
    assert pyarrow.parquet.read_schema("day.parquet").metadata[b"revision"] == b"4"


def test_names_like_formulas_stay_text_and_distinct_in_csv(make_forecast, folder, export, tmp_path):
    sites = ("=1+1", "'=1+1", "+a", "-a", "@a", "a=b", "'t Hoekje")
    publish(make_forecast(sites=sites, scenarios=1), folder)
    export("2024-06-01", "--to", "day.csv")
    export("2024-06-01", "--to", "day.parquet")
    rows = list(csv.DictReader((tmp_path / "day.csv").read_text().splitlines()))
    written = [row["site"] for row in rows[::24]]
    assert written == ["'=1+1", "''=1+1", "'+a", "'-a", "'@a", "a=b", "'t Hoekje"]
    assert rows[1]["time"] == "2024-06-01T01:00:00Z"
    assert tuple(pd.read_parquet("day.parquet")["site"].unique()) == sites


def test_csv_marks_its_encoding_for_names_beyond_ascii(make_forecast, folder, export, tmp_path):
    publish(make_forecast(sites=("Süd",)), folder)
    export("2024-06-01", "--to", "day.csv")
    assert (tmp_path / "day.csv").read_bytes().startswith(b"\xef\xbb\xbfscenario,weight,")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("day.xlsx", "must end in"), ("output/latest/trajectories.arrow", "published file")],
)
def test_a_bad_target_is_refused(make_forecast, folder, export, name, cause):
    forecast = make_forecast()
    publish(forecast, folder)
    with pytest.raises(OutputError, match=cause):
        export("2024-06-01", "--to", name, "--reduce", "2")
    np.testing.assert_array_equal(open_day(folder, "2024-06-01").power, forecast.trajectories)


def test_the_command_warns_of_all_that_is_amiss(make_forecast, folder, cli, tmp_path):
    publish(make_forecast(fallback_sites=("east",)), folder)
    result = cli("export", "latest", "--to", "day.csv", "--reduce", 21)
    assert (result.returncode, result.stdout) == (0, "")
    for notice in ("is a fallback", "is stale", "only 20 scenarios"):
        assert notice in result.stderr
    assert len(pd.read_csv(tmp_path / "day.csv")) == 20 * 2 * 24


def test_the_command_names_a_target_that_cannot_be_written(make_forecast, folder, cli):
    publish(make_forecast(), folder)
    result = cli("export", "2024-06-01", "--to", "nowhere/day.csv")
    assert result.returncode == 2
    assert result.stderr == "error: nowhere/day.csv: No such file or directory\n"


@pytest.mark.parametrize(
    "name",
    ["20240601T0800Z", "2024-06-01 10:00+02:00", "forecasts/20240601T0800Z", "forecasts/latest"],
)
def test_an_update_is_exported_by_any_of_its_names(
    make_forecast, make_update, folder, export, caplog, name
):
    publish(make_forecast(), folder)
    publish_update(make_update(days=2), folder)
    export(name, "--to", "update.parquet")
    published = pd.read_feather(folder / "forecasts/latest/trajectories.arrow")
    pd.testing.assert_frame_equal(pd.read_parquet("update.parquet"), published)
    metadata = pyarrow.parquet.read_schema("update.parquet").metadata
    assert metadata[b"origin"] == b"2024-06-01T08:00:00Z"
    assert ("is stale" in caplog.text) == name.endswith("latest")


@pytest.mark.parametrize("name", ["latest", "20240601T0800Z"])
def test_an_update_is_never_overwritten(make_update, folder, export, name):
    publish_update(make_update(), folder)
    target = folder / "forecasts" / name / "quantiles.arrow"
    before = target.read_bytes()
    with pytest.raises(OutputError, match="published file"):
        export("forecasts/latest", "--to", str(target))
    assert target.read_bytes() == before
