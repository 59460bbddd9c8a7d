"""What `check` says of sound data, and of data with one thing wrong."""

import datetime as dt
import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pvstream.cli.commands.replay import replay
from pvstream.config import Config, Site
from pvstream.config.load import override
from pvstream.inputs import read_history
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.reports.check.run import check_files, dump_files

SITE = Site(name="roof", latitude=48, longitude=10, capacity=8, tilt=30, azimuth=215)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = tmp_path_factory.mktemp("check") / "sound.parquet"
    Fleet([SITE]).write(path, dt.date(2024, 6, 1), dt.date(2024, 6, 10))
    return pd.read_parquet(path)


@pytest.fixture
def report(tmp_path):
    def run(table, command=check_files, site=None, **tables):
        (tmp_path / "data.csv").write_text(
            table if isinstance(table, str) else table.to_csv(index=False)
        )
        config = override(Config(sites=[SITE.model_copy(update=site)]), **tables)
        command([tmp_path / "data.csv"], config, out := io.StringIO())
        return out.getvalue()

    return run


@pytest.mark.parametrize("site", [None, {"tilt": None, "azimuth": None}])
def test_sound_data_get_no_warning(report, sound, site):
    text = report(sound.drop(index=[60, 61]), site=site)
    assert "warning:" not in text
    for line in (
        "power: column 'power', unit of capacity, mean from its stamp on",
        "span: 2024-06-01 00:00 UTC to 2024-06-10 23:00 UTC",
        "step: 1h",
        "gaps: 1, the longest of 2h after 2024-06-03 11:00 UTC",
        "flagged: none",
    ):
        assert line in text


def test_a_wrong_label_or_zone(report, sound):
    text = report(sound, weather={"label": "end"})
    assert "ghi at 'roof' comes 1.0 h earlier than the sun on 10 of 10 days" in text
    assert "power at" not in text
    text = report(sound.assign(time=sound["time"] + pd.Timedelta("2h")))
    hours = re.search(r"power at 'roof' comes (.*) h later", text)[1]
    assert float(hours) == pytest.approx(2, abs=0.25)
    assert "[observations] timezone and label" in text


def test_a_wrong_hemisphere(report, sound):
    assert "day lengths of latitude 48, not -48" in report(sound, site={"latitude": -48})


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_watts_taken_for_kilowatts(report, sound, factor):
    assert "are W, kW or MW mixed up" in report(sound.assign(power=sound["power"] * factor))


def test_a_counter_taken_for_power_and_kelvin_for_celsius(report, sound):
    text = report(sound.assign(power=sound["power"].cumsum(), temp_air=sound["temp_air"] + 273))
    assert "counter = true" in text
    assert "does not look like °C" in text


def test_flags_are_counted(report, sound):
    table = sound.copy()
    table.loc[[0, 24], "power"] = 3.0
    table.loc[56:60, "power"] = 1.5
    assert "flagged: 5 stuck, 2 night power" in report(table)


def test_dump_is_in_our_units_and_utc(report):
    text = "time;power;temp_air (K)\n13.06.2024 12:00;10,5;293,15\n13.06.2024 12:30;12;\n"
    rules = {"counter": True, "timezone": "Europe/Berlin"}
    assert report(
        text, dump_files, {"name": "=1+1"}, observations=rules, weather={"label": "instant"}
    ) == (
        "site,time,end,issued,kind,power,temp_air\n"
        "'=1+1,2024-06-13T10:00:00Z,2024-06-13T10:00:00Z,,counter,10.5,\n"
        "'=1+1,2024-06-13T10:00:00Z,2024-06-13T10:30:00Z,,mean,3,\n"
        "'=1+1,2024-06-13T12:00:00Z,2024-06-13T12:00:00Z,,instant,,20\n"
    )


def test_the_command_needs_no_config_changes_nothing_and_goes_on_past_a_bad_file(
    cli, tmp_path, sound
):
    sound.assign(site="[red]").to_csv(tmp_path / "good.csv", index=False)
    (tmp_path / "bad.csv").write_text("time,power\n2024-06-01 10:00,lots\n")
    done = cli("check", "bad.csv", "good.csv")
    assert done.returncode == 2
    assert done.stderr.startswith("error: bad.csv, line 2, column 'power': 'lots' is not a number")
    assert "sites (1): '[red]'" in done.stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bad.csv", "good.csv"]


def test_a_file_that_replaces_another_wholesale(tmp_path, sound):
    def check(later):
        paths = [tmp_path / "roof.csv", tmp_path / "barn.csv"]
        for table, path in zip((sound, later), paths, strict=True):
            table[["time", "power"]].to_csv(path, index=False)
        check_files(paths, Config(sites=[SITE]), out := io.StringIO())
        return out.getvalue()

    lit = (sound["power"] != 0).sum()
    other_plant = sound.assign(power=sound["power"] * 0.8)
    assert f"it replaces {lit} values of power at 'roof' from" in check(other_plant)
    assert "it replaces" not in check(pd.concat([other_plant[:48], sound[48:]]))


@pytest.mark.parametrize(
    ("factor", "shift", "expected"),
    [(1, 0, None), (1000, 0, "impossible for the capacity"), (1, 8, "power at night")],
)
def test_a_replay_warns_if_much_is_flagged(tmp_path, sound, caplog, factor, shift, expected):
    days = sound[:72]
    power = days["power"].shift(shift) * factor
    days.assign(power=power).to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "site.toml").write_text(Fleet([SITE]).config_toml())
    folders = {"state": tmp_path / "state", "output": tmp_path / "output"}
    replay([tmp_path / "data.csv"], config=tmp_path / "site.toml", scenarios=5, **folders)
    found = re.search("at 'roof', .* neither learned nor scored, as (.*?);", caplog.text)
    assert (found and found[1]) == expected


def test_polar_night_is_no_lack_of_weather(report, sound):
    assert "warning:" not in report(sound.assign(ghi=0, power=0), site={"latitude": -80})


def warnings_in(text):
    return re.findall("warning: (.*)", text)


@pytest.mark.parametrize(
    ("change", "site", "settings", "advice"),
    [
        (lambda power: -power, None, {}, "negate = true"),
        (lambda power: power, {"azimuth": 35}, {}, "set azimuth = 215"),
        (lambda power: power.clip(lower=0.5 + power.index % 3 / 20), None, {}, "A battery"),
        (lambda power: power.cumsum() // 2 * 2, None, {"counter": True}, "too coarse"),
    ],
)
def test_one_fault_gets_one_piece_of_advice(report, sound, change, site, settings, advice):
    table = sound.assign(power=change(sound["power"]))
    (warning,) = warnings_in(report(table, site=site, observations=settings))
    assert advice in warning


def test_a_roof_that_does_face_north_and_an_offset_before_dawn_are_no_faults(report, tmp_path):
    site = SITE.model_copy(update={"azimuth": 0})
    Fleet([site]).write(tmp_path / "north.csv", dt.date(2024, 3, 1), dt.date(2024, 3, 20))
    table = pd.read_csv(tmp_path / "north.csv", parse_dates=["time"])
    table["power"] += 0.1 * table["time"].dt.hour.between(2, 6)
    assert not warnings_in(report(table, site={"azimuth": 0}))


def test_a_false_z_and_a_log_of_changes_are_named(report, sound):
    local = sound.assign(time=sound["time"] + pd.Timedelta("2h"))
    assert "ignore_offset = true" in report(local, day={"timezone": "Europe/Berlin"})
    assert "ignore_offset" not in report(local)
    changes = sound[sound["power"].round().diff() != 0][["time", "power"]]
    assert "hold = true" in report(changes)
    assert "hold = true" not in report(changes, observations={"hold": True})


def test_dump_shows_a_sleeping_counter_as_the_model_gets_it(report, sound, tmp_path):
    awake = sound["time"].dt.hour.between(3, 20)
    table = sound[["time"]].assign(
        power=(500 + sound["power"].cumsum().shift(fill_value=0)) * awake
    )
    rows = pd.read_csv(io.StringIO(report(table, dump_files, observations={"counter": True})))
    history = read_history(
        [tmp_path / "data.csv"], Config(sites=[SITE], observations={"counter": True})
    )
    got = np.concatenate([history.observations(date).power[0] for date in history.dates[1]])
    assert_allclose(got[:-1], sound["power"][:-1], atol=1e-6)
    assert_allclose(rows[rows["kind"] == "mean"]["power"], got[:-1], atol=1e-6)


def test_sources_and_plans_are_described_and_dumped(report):
    weather = "time,source,ghi\n2024-06-13 10:00,icon,5\n2024-06-13 10:00,=gfs,6\n"
    assert "weather from 'icon':" in report(weather)
    assert report(weather, dump_files).splitlines() == [
        "site,time,end,issued,kind,ghi,source",
        "roof,2024-06-13T10:00:00Z,,,mean,6,'=gfs",
        "roof,2024-06-13T10:00:00Z,,,mean,5,icon",
    ]
    plan = "start,end,limit\n2024-06-13,2026-01-01,5\n"
    assert "plans of limit: 1 from 5 to 5, between 2024-06-13 00:00 UTC and 2026" in report(plan)
    assert "roof,2024-06-13T00:00:00Z,2026-01-01T00:00:00Z,,plan,5\n" in report(plan, dump_files)
