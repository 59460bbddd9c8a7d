import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest

from pvstream.base.errors import ConfigError
from pvstream.config.load import load_config
from pvstream.config.open_meteo import OpenMeteoConfig
from pvstream.inputs import read_history
from pvstream.runtime.open_meteo.backfill import Backfill, BackfillError
from pvstream.runtime.pipeline.availability import Availability
from pvstream.runtime.schedule import Schedule
from pvstream.storage.output.reader import open_day
from tests.loopback import sunshine
from tests.runtime.open_meteo.fetching import BUSY, NOON, Impatient

FIRST, DAY = dt.date(2025, 3, 28), dt.timedelta(days=1)
# Open-Meteo's slowest global models.
PUBLISHING = pd.Timedelta("8h")


@pytest.fixture
def backfill(tmp_path):
    def run(config, days=4, name="past.parquet", now=NOON, advance=lambda _: None, stopping=None):
        job = Backfill(config, (FIRST, FIRST + (days - 1) * DAY), tmp_path / name, now)
        job.is_done = job.run(advance, stopping or Impatient())
        return job

    return run


def published(starts, precipitation):
    """When the server's run behind each hour came out, which its precipitation tells."""
    lead = pd.to_timedelta(np.round(100 * precipitation), unit="h")
    return starts + pd.Timedelta("1h") - lead + PUBLISHING


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"issue_time": "10:00", "day": {"timezone": "Europe/Berlin"}},
        {"issue_time": "00:00", "day": {"timezone": "America/Los_Angeles"}},
        {"issue_time": "23:00", "day": {"timezone": "Asia/Tokyo"}, "weather": {"latency": "30h"}},
        {"issue_time": "05:00", "day": {"start": "12:00"}},
        {"issue_time": "10:00", "schedule": {"every": "6h", "horizon_days": 3}},
        {"schedule": {"horizon_days": 5}},
    ],
)
def test_every_origin_has_weather_and_none_that_was_unpublished(
    service, backfill, tmp_path, tables
):
    config = service(**tables).config
    assert backfill(config, days=7).holes() == []
    table = pd.read_parquet(tmp_path / "past.parquet")
    assert (table["issued"] >= published(table["time"], table["precipitation"])).all()

    history, schedule = read_history([tmp_path / "past.parquet"], config), Schedule(config)
    assert history.weather_span == (FIRST, FIRST + 6 * DAY)
    wanted = [(schedule.deadline(FIRST + days * DAY), FIRST + days * DAY) for days in range(7)]
    origin = schedule.start(FIRST)
    while config.schedule.has_updates and origin < schedule.start(FIRST + 2 * DAY):
        wanted += [(origin, date) for date in schedule.horizon(origin)]
        origin = schedule.next_origin(origin)
    for origin, date in wanted:
        weather = Availability.as_replayed(config).weather(history, date, origin)
        assert np.isfinite(weather.values["ghi"]).all()
        starts = pd.to_datetime(config.day.on(date).starts_s, unit="s", utc=True)
        age = (
            origin - config.weather.latency - published(starts, weather.values["precipitation"][0])
        )
        assert age.min() >= pd.Timedelta(0)
        assert age[starts >= origin].max() < pd.Timedelta("30h")


@pytest.mark.parametrize("name", ["past.csv", "past.parquet", "past.arrow"])
def test_the_table_gives_what_the_service_would_have_fetched(service, backfill, tmp_path, name):
    running = service(issue_time="10:00", day={"timezone": "Asia/Kolkata", "step": "30min"})
    backfill(running.config, name=name)
    running.fetch(Schedule(running.config).deadline(FIRST + DAY))
    live = running.history().weather(FIRST + DAY).values
    past = read_history([tmp_path / name], running.config).weather(FIRST + DAY).values
    assert live.keys() - past.keys() == {"snow_depth"}
    for variable in past.keys() - {"precipitation"}:
        np.testing.assert_allclose(past[variable], live[variable], rtol=1e-6)


def test_models_are_sources_and_holes_are_reported(service, server, backfill, tmp_path):
    start_s = dt.datetime(2025, 3, 29, tzinfo=dt.UTC).timestamp()
    server.covers = lambda model, latitude: model == "a" or latitude > 40
    server.radiation = lambda stamp, latitude, _, model: (
        None if model == "a" and start_s < stamp <= start_s + 2 * 86_400 else 100
    )
    job = backfill(service(models=["a", "b"], issue_time="10:00").config)
    assert job.holes() == [
        "2025-03-29 to 2025-03-30: every site, from a",
        "2025-03-28 to 2025-03-31: '<0>', from b",
    ]
    table = pd.read_parquet(tmp_path / "past.parquet")
    assert table.groupby("source")["site"].agg(set).to_dict() == {"a": {"<0>", "<1>"}, "b": {"<1>"}}


def test_each_source_has_weather_by_the_deadline_with_its_own_latency(service, backfill, tmp_path):
    weather = {"sources": {"b": {"latency": "2d"}}}
    config = service(models=["a", "b"], issue_time="10:00", weather=weather).config
    assert backfill(config).holes() == []
    history, deadline = read_history([tmp_path / "past.parquet"], config), Schedule(config).deadline
    values = history.weather(FIRST, deadline(FIRST), hindsight=False, latency=True).values
    assert np.isfinite([values["ghi@a"], values["ghi@b"]]).all()
    assert values["precipitation@b"] == pytest.approx(values["precipitation@a"] + 0.48)


def test_an_older_run_fills_a_hole_and_a_later_one_does_not(service, server, backfill, tmp_path):
    server.missing_days = [2]
    config = service().config
    assert backfill(config).holes() == []
    table = pd.read_parquet(tmp_path / "past.parquet")
    assert (table["issued"] <= table["time"].dt.floor("D")).all()
    assert table["time"].nunique() == 4 * 24


def test_a_location_that_is_refused_costs_no_other(service, server, backfill):
    server.covers, server.refuses_uncovered = lambda _, latitude: latitude != 40.02, True
    assert backfill(service(sites=4).config).holes() == ["2025-03-28 to 2025-03-31: '<2>'"]


def test_it_resumes_with_no_request_made_twice(service, server, backfill, tmp_path):
    config, stopping = service(sites=1).config, Impatient()
    assert not backfill(config, 60, advance=lambda _: stopping.set(), stopping=stopping).is_done
    server.script = [lambda handler: handler.reply(*handler.answer()), *[BUSY] * 4]
    with pytest.raises(BackfillError, match=r"503 .* stopped at 2025-05-23"):
        backfill(config, 60, now=NOON + dt.timedelta(minutes=1))
    assert not (tmp_path / "past.parquet").exists()
    backfill(config, 60, now=NOON + dt.timedelta(minutes=2))
    starts = [query["start_hour"][5:10] for query in server.queries]
    assert starts == ["03-28", "04-25", *["05-23"] * 5]
    backfill(config, 60, name="whole.parquet")
    assert (tmp_path / "past.parquet").read_bytes() == (tmp_path / "whole.parquet").read_bytes()
    assert not list(tmp_path.glob(".*"))


def test_it_waits_for_the_minute_and_the_hour(service, server, backfill, tmp_path):
    running = service(sites=5, calls_per_minute=7, calls_per_hour=20)
    backfill(running.config, days=56)
    assert running.counted("open-meteo-backfill.json") == pytest.approx(server.calls)
    calls = json.loads((tmp_path / "state/open-meteo-backfill.json").read_text())["calls"]
    assert sum(server.calls) > 20
    for window_s, limit in {60: 7, 3600: 20}.items():
        for end_s, _ in calls:
            assert sum(count for at_s, count in calls if 0 <= end_s - at_s < window_s) <= limit


@pytest.mark.parametrize(("key", "days"), [("calls_per_day", 1), ("calls_per_month", 31)])
def test_it_shares_the_day_and_the_month_with_the_service(service, server, backfill, key, days):
    running = service(**{key: 18})
    running.fetch()
    with pytest.raises(BackfillError, match="limit on calls is reached; after 2025-"):
        backfill(running.config, days=56)
    assert sum(server.calls) <= 18 * 0.8
    assert backfill(running.config, days=56, now=NOON + (days + 0.1) * DAY).is_done


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": 0}, "is after --until"),
        ({"days": 200}, "is after today"),
        ({"name": "past.xlsx"}, "must end in"),
        ({"name": "export.csv"}, "is no backfill"),
    ],
)
def test_bad_arguments_cost_no_call(service, server, backfill, tmp_path, options, message):
    (tmp_path / "export.csv").write_text("time,power\n")
    with pytest.raises(ConfigError, match=message):
        backfill(service().config, **options)
    assert not server.queries


def test_no_data_at_all_is_an_error(service, server, backfill, tmp_path):
    server.missing_days = range(8)
    with pytest.raises(BackfillError, match="no past forecasts"):
        backfill(service().config)
    assert not (tmp_path / "past.parquet").exists()


CONFIG = """
sites = [
    {{ name = "a", latitude = 48, longitude = 11, capacity = 10 }},
    {{ name = "b", latitude = 49, longitude = 11, capacity = 10 }},
    {{ name = "far", latitude = 20, longitude = 11, capacity = 10 }},
]
day = {{ timezone = "Europe/Berlin" }}
schedule = {{ issue_time = "10:00" }}
output = {{ scenarios = 8 }}
open_meteo = {{ url = "{url}" }}
"""


def measured(first, last):
    starts = pd.date_range(first, last, freq="h", tz="Europe/Berlin", inclusive="left")
    rows = [
        (site, start, 0.008 * sunshine(start.timestamp() + 3600, latitude, 11))
        for site, latitude in {"a": 48, "b": 49}.items()
        for start in starts
    ]
    return pd.DataFrame(rows, columns=["site", "time", "power"])


def test_backfill_then_replay_then_run(cli, server, install, tmp_path):
    folder = tmp_path / "a"
    folder.mkdir()
    (folder / "pvstream.toml").write_text(CONFIG.format(url=server.url))
    server.radiation, server.covers = sunshine, lambda _, latitude: latitude > 40
    command = ["backfill", "--from", "2025-05-01", "--until", "2025-05-31", "--to", "past.csv"]

    server.script = [lambda handler: handler.reply(*handler.answer()), (303, b"", {})]
    failed = cli(*command, cwd=folder)
    assert failed.returncode == 2
    assert "a free host takes no API key" in failed.stderr
    done = cli(*command, cwd=folder)
    assert "2 of 2 fetched, up to 2025-05-31" in done.stderr
    assert done.stdout.endswith("deadline:\n  2025-05-01 to 2025-05-31: 'far'\n")
    assert server.locations.count(3) == 2

    measured("2025-05-01", "2025-06-01").to_csv(folder / "power.csv", index=False)
    replayed = cli("replay", "past.csv", "power.csv", cwd=folder)
    assert replayed.returncode == 0, replayed.stderr
    assert "issued after" not in replayed.stderr
    site = install(config=load_config(folder / "pvstream.toml"))
    assert len(site.days) == 31
    assert {tuple(site.header(day)["fallback_sites"]) for day in site.days} == {("far",)}

    # Four days are missed. Then the first reply has nulls at noon for one site, zeros for another.
    def faulty(handler):
        places = handler.forecast()
        places[0]["hourly"]["shortwave_radiation"][12:15] = [None] * 3
        places[1]["hourly"]["shortwave_radiation"] = [0] * len(places[1]["hourly"]["time"])
        handler.reply(200, places, {})

    server.script = [faulty]
    site.drop(measured("2025-06-01", "2025-06-04"))
    site.cycle("2025-06-04 13:00", once=True)
    with pytest.warns(match="is a fallback"):
        day = open_day(site.output, dt.date(2025, 6, 5))
    assert day.fallback_sites == ("far",)
    assert day.last_learned == dt.date(2025, 6, 3)
    assert any("for 'far'" in notice for notice in site.summary["notices"])
    scores = site.scores[site.scores["site"] == "a"]
    assert len(scores) == 34
    truth = measured("2025-06-05", "2025-06-06").groupby("site")["power"].sum()
    np.testing.assert_allclose(day.power.mean(0).sum(1)[:2], truth, rtol=0.15)


@pytest.mark.parametrize(
    "schedule", [{}, {"issue_time": "10:00"}, {"issue_time": "10:00", "every": "12h"}]
)
def test_missed_days_are_learned_from_the_runs_of_their_time(server, install, plants, schedule):
    config = plants.fleet.config.model_copy(update={"open_meteo": OpenMeteoConfig(url=server.url)})
    site, server.radiation = install(config=config, schedule=schedule), sunshine
    site.cycle("2025-06-01 13:00")
    site.stop()
    site.cycle("2025-06-07 13:00")
    forecaster = site.daemon.workspace.pipeline.forecaster
    for date in pd.date_range("2025-06-03", "2025-06-07").date:
        weather = forecaster.issued(date).weather
        starts = pd.to_datetime(site.config.day.on(date).starts_s, unit="s", utc=True)
        assert np.isfinite(weather.values["ghi"]).all()
        assert weather.issued <= Schedule(site.config).deadline(date)
        if date.day > 3:
            assert published(starts, weather.values["precipitation"][0]).max() <= weather.issued
    site.drop(plants.power("2025-06-02", "2025-06-06"))
    site.cycle("2025-06-07 13:05")
    assert site.summary["rolling"]["7"]["days"] == 5
    assert len(server.queries) == 3


@pytest.mark.parametrize("name", ["past.csv", "past.parquet"])
def test_the_settings_for_other_files_do_not_apply(service, backfill, tmp_path, name):
    plain = service(sites=12).config
    backfill(plain, days=7, name=name)
    weather = {
        "label": "end",
        "timezone": "Asia/Tokyo",
        "ignore_offset": True,
        "interval": "3h",
        "decimal": ",",
        "missing": [40],
        "columns": {"time": "issued", "issued": "Run", "ghi": "SSRD"},
        "units": {"ghi": "J/m2", "temp_air": "K"},
        "accumulated": ["ghi"],
        "rows": {"Kind": "forecast"},
        "sources": {"vendor": {"files": "*"}},
    }
    expected, found = (
        read_history([tmp_path / name], config).weather(FIRST + DAY).values
        for config in (plain, service(sites=12, weather=weather).config)
    )
    np.testing.assert_equal(dict(found), dict(expected))
