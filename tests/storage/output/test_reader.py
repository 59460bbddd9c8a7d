import datetime as dt
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest

from pvstream.storage.output import tables
from pvstream.storage.output.errors import FallbackWarning, OutputError
from pvstream.storage.output.reader import open_day
from pvstream.storage.output.writer import publish

pytestmark = pytest.mark.filterwarnings("error::pvstream.storage.output.errors.FallbackWarning")

FUTURE = "2200-06-01"


def rewrite(path, change):
    pyarrow.feather.write_feather(change(pyarrow.feather.read_table(path, memory_map=False)), path)


def with_metadata(**changes):
    encoded = {key.encode(): text.encode() for key, text in changes.items()}
    return lambda table: table.replace_schema_metadata(table.schema.metadata | encoded)


@pytest.mark.parametrize("batch_rows", [1, 1000, tables.BATCH_ROWS])
def test_a_day_comes_back_as_it_was_published(make_forecast, folder, monkeypatch, batch_rows):
    monkeypatch.setattr(tables, "BATCH_ROWS", batch_rows)
    forecast = make_forecast(
        "2024-10-27",
        sites=("2", "10", "Süd"),
        revision=3,
        day={"timezone": "Europe/Berlin", "step": "30min"},
        weights=np.arange(1, 21) / 210,
    )
    publish(forecast, folder)
    day = open_day(str(folder), dt.date(2024, 10, 27))

    np.testing.assert_array_equal(day.power, forecast.trajectories)
    np.testing.assert_array_equal(day.weights, forecast.weights)
    np.testing.assert_array_equal(day.quantiles, forecast.quantiles)
    np.testing.assert_allclose(day.envelope, forecast.envelope, rtol=1e-6)
    np.testing.assert_allclose(day.fleet_total(), forecast.trajectories.sum(axis=1), rtol=1e-6)
    assert (day.sites, day.capacities.tolist()) == (("2", "10", "Süd"), [10, 20, 30])
    assert (str(day.times[0]), len(day.times)) == ("2024-10-26T22:00:00", 50)
    assert (day.step, day.timezone) == (dt.timedelta(minutes=30), "Europe/Berlin")
    assert (day.last_learned, day.weather_issued) == (
        forecast.last_learned,
        forecast.weather_issued,
    )
    assert repr(day) == "<PublishedDay 2024-10-27 revision 3: 20 scenarios, 3 sites, 50 steps>"
    pd.testing.assert_frame_equal(
        day.to_pandas(), pd.read_feather(folder / "latest" / "trajectories.arrow")
    )


def test_a_first_day_has_learned_nothing(make_forecast, folder):
    publish(make_forecast(last_learned=None, weather_issued=None), folder)
    day = open_day(folder, "2024-06-01")
    assert (day.last_learned, day.weather_issued) == (None, None)


def test_reading_loads_neither_the_model_nor_pandas(make_forecast, folder):
    publish(make_forecast(FUTURE), folder)
    script = (
        "import sys; from pvstream.storage.output.reader import open_day;"
        "day = open_day(sys.argv[1]); day.reduce(3).fleet_total();"
        "day.event_probability('gradient', k=11, h=4, xi=0.2);"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, folder], text=True).split()
    heavy = {"pandas", "scipy", "pydantic", "pvlib", "river", "typer"}
    model = {
        f"pvstream.model.{part}" for part in ("features", "marginals", "dependence", "forecaster")
    }
    assert (heavy | model).isdisjoint(loaded)


def test_a_missing_day_says_what_there_is(make_forecast, folder):
    with pytest.raises(OutputError, match="no such output folder"):
        open_day(folder)
    folder.mkdir()
    with pytest.raises(OutputError, match="holds no days"):
        open_day(folder)
    for date in ("2024-06-01", "2024-06-03"):
        publish(make_forecast(date), folder)
    with pytest.raises(OutputError, match=r"no forecast for 2024-06-02.*2024-06-01 to 2024-06-03"):
        open_day(folder, "2024-06-02")


@pytest.mark.parametrize("day", ["../x", "2024-6-1", "2024-02-30", "", dt.datetime(2024, 6, 1)])
def test_what_is_not_a_day_is_refused(folder, day):
    with pytest.raises(OutputError, match="neither a day"):
        open_day(folder, day)


def test_a_latest_day_that_is_over_is_stale(make_forecast, folder):
    publish(make_forecast(), folder)
    with pytest.raises(OutputError, match=r"stale.*ended at 2024-06-02 00:00 UTC"):
        open_day(folder)
    assert open_day(folder, allow_stale=True).date == dt.date(2024, 6, 1)


def test_a_day_under_way_is_not_stale(make_forecast, folder):
    began = dt.datetime.now(dt.UTC) - dt.timedelta(hours=12)
    publish(make_forecast(str(began.date()), day={"start": f"{began:%H}:00"}), folder)
    assert open_day(folder).date == began.date()


def test_a_fallback_warns_and_names_the_sites(make_forecast, folder):
    publish(make_forecast(fallback_sites=("east",)), folder)
    with pytest.warns(FallbackWarning, match=r"1 of 2 sites.*'east'") as caught:
        assert open_day(folder, "2024-06-01").fallback_sites == ("east",)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("day", [FUTURE, "latest"])
def test_waiting_ends_when_the_day_comes(make_forecast, folder, day):
    publish(make_forecast(), folder)
    writer = threading.Timer(0.1, publish, [make_forecast(FUTURE), folder])
    writer.start()
    assert str(open_day(folder, day, wait_s=60).date) == FUTURE
    writer.join()


def test_waiting_times_out(folder):
    with pytest.raises(OutputError, match=r"waited 0\.05 s"):
        open_day(folder, FUTURE, wait_s=0.05)


def test_the_reduced_file_holds_what_reducing_gives(make_forecast, folder):
    publish(make_forecast(FUTURE), folder)
    with pytest.raises(OutputError, match=r"reduced\.arrow.*\[output\] reduce"):
        open_day(folder, reduced=True)
    publish(make_forecast(FUTURE), folder, reduce=4)
    stored, computed = open_day(folder, reduced=True), open_day(folder).reduce(4)
    assert stored.power.shape == (4, 2, 24)
    np.testing.assert_array_equal(stored.power, computed.power)
    np.testing.assert_array_equal(stored.weights, computed.weights)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (with_metadata(format_version="2", day="?"), "version 2 is newer.*upgrade"),
        (with_metadata(capacities="{"), "metadata is damaged"),
        (with_metadata(capacities="[1]"), "metadata is damaged"),
        (with_metadata(step_seconds="0"), "metadata is damaged"),
        (lambda table: table.replace_schema_metadata(None), "not a pvstream forecast"),
        (lambda table: table.slice(1), "959 rows, not 960"),
        (lambda table: table.slice(0, 0), "no rows"),
        (lambda table: table.drop_columns("power"), "no column 'power'"),
    ],
)
def test_a_changed_file_is_refused_by_name(make_forecast, folder, change, cause):
    publish(make_forecast(FUTURE), folder)
    rewrite(folder / FUTURE / "trajectories.arrow", change)
    with pytest.raises(OutputError, match=rf"trajectories\.arrow: .*{cause}"):
        open_day(folder)


@pytest.mark.parametrize("size", [0, 1000])
def test_a_truncated_file_is_refused_by_name(make_forecast, folder, size):
    publish(make_forecast(FUTURE), folder)
    path = folder / FUTURE / "quantiles.arrow"
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(OutputError, match=r"quantiles\.arrow: it cannot be read"):
        open_day(folder)


def test_a_renamed_day_is_refused(make_forecast, folder):
    publish(make_forecast(), folder)
    (folder / "2024-06-01").rename(folder / FUTURE)
    with pytest.raises(OutputError, match="files are for 2024-06-01"):
        open_day(folder, FUTURE)


def test_later_keys_and_columns_are_ignored(make_forecast, folder):
    forecast = make_forecast(FUTURE)
    publish(forecast, folder)
    path = folder / FUTURE / "trajectories.arrow"
    rewrite(path, with_metadata(later="key"))
    rewrite(path, lambda table: table.add_column(0, "later", pa.nulls(len(table))))
    np.testing.assert_array_equal(open_day(folder).power, forecast.trajectories)


@pytest.fixture
def cloudy_day(make_forecast, folder):
    """Clear, a dip at 09:00, a dull day and a dip at 14:00 in the west; the east has twice the
    capacity and the same gaps."""
    envelope = np.zeros((2, 24))
    envelope[:, 6:18] = 8
    power = np.tile(envelope, (4, 1, 1))
    power[1, :, 9] = power[2, :, 6:18] = power[3, :, 14] = 5
    weights = np.array([0.1, 0.2, 0.3, 0.4])
    publish(make_forecast(FUTURE, trajectories=power, weights=weights, envelope=envelope), folder)
    return open_day(folder)


@pytest.mark.parametrize(
    ("event", "options", "expected"),
    [
        ("intermittent", {}, [0.5, 0]),
        ("long_lasting", {}, [0.3, 0]),
        ("gradient", {}, [0.2, 0]),
        ("intermittent", {"h": 2}, [0.3, 0]),
        ("intermittent", {"xi": 0.1}, [0.5, 0.5]),
        ("intermittent", {"timezone": "Etc/GMT+3"}, [0.7, 0]),
    ],
)
def test_event_probabilities_by_hand(cloudy_day, event, options, expected):
    options = {"k": 11, "h": 4, "xi": 0.2} | options
    assert cloudy_day.event_probability(event, **options) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"event": "ramp"}, "not an event"),
        ({"k": 24}, "an event needs"),
        ({"xi": float("nan")}, "an event needs"),
        ({"timezone": "Mars/Olympus"}, "not a time zone"),
    ],
)
def test_an_event_that_makes_no_sense_is_refused(cloudy_day, options, cause):
    with pytest.raises(OutputError, match=cause):
        cloudy_day.event_probability(**{"event": "gradient", "k": 11, "h": 4, "xi": 0.2} | options)


def test_a_day_on_a_foreign_clock_needs_a_timezone_for_events(make_forecast, folder):
    envelope = np.zeros((2, 24))
    envelope[:, :10] = envelope[:, 19:] = 8
    publish(make_forecast(FUTURE, trajectories=np.zeros((20, 2, 24)), envelope=envelope), folder)
    ask = partial(open_day(folder).event_probability, "long_lasting", k=11, h=2, xi=0.2)
    with pytest.raises(OutputError, match="dark at every site at noon in UTC"):
        ask()
    assert ask(timezone="Australia/Brisbane") == pytest.approx([1, 1])
    assert ask(timezone="UTC") == pytest.approx([0, 0])
