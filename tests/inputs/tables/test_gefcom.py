"""GEFCom's layouts with made-up numbers, and its download from a folder of wheels."""

import datetime as dt
import hashlib
import os
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.config.load import parse_config
from pvstream.inputs import apply_preset, read_history, write_batch
from pvstream.inputs.datasets import gefcom

FIRST, SECOND = dt.date(2012, 4, 1), dt.date(2012, 4, 2)
HOUR = np.arange(1, 25)


@pytest.fixture(scope="module")
def table():
    def run(zone, day):
        columns = {
            "ZONEID": zone,
            "TIMESTAMP": pd.Timestamp(2012, 4, day) + pd.to_timedelta(HOUR, "h"),
            "VAR78": 0.1,
            "VAR79": 0.2,
            "VAR134": 95000.0,
            "VAR157": 60.0,
            "VAR164": 0.25,
            "VAR165": 3.0,
            "VAR166": -4.0,
            "VAR167": 293.15,
            "VAR169": (3600.0 * (100 * day + HOUR)).cumsum(),
            "VAR175": 3600.0 * 300 * HOUR,
            "VAR178": 3600.0 * 50 - HOUR + 1,
            "VAR228": 0.002 * HOUR,
            "POWER": zone / 10 + HOUR / 100,
        }
        return pd.DataFrame(columns)

    return pd.concat([run(zone, day) for zone in (1, 2, 3) for day in (1, 2)])


def long(table):
    return table.to_csv(index=False, date_format="%Y%m%d %H:%M")


def wide(table):
    table = table.rename(columns={"POWER": "Power", "TIMESTAMP": "valid_datetime"})
    table["ZONEID"] = "Site" + table["ZONEID"].astype(str)
    hour = pd.Timedelta("1h")
    table["ref_datetime"] = (table["valid_datetime"] - hour).dt.floor("D") + hour
    table = table.pivot(index=["ref_datetime", "valid_datetime"], columns="ZONEID")
    return table.swaplevel(axis=1).to_csv()


LAYOUTS = {
    "one file": lambda table: [long(table)],
    "apart": lambda table: [long(table.iloc[:, :-1]), long(table.iloc[:, [0, 1, -1]])],
    "wide": lambda table: [wide(table)],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_values(write, table, layout):
    paths = [write(text, f"{index}.csv") for index, text in enumerate(LAYOUTS[layout](table))]
    history = read_history(paths, Config())
    assert history.config.site_names == ("1", "2", "3")
    assert history.weather_span == history.observations_span == (FIRST, SECOND)
    weather = history.weather(SECOND)
    expected = {
        "cloud_liquid_water": 0.1,
        "cloud_ice_water": 0.2,
        "pressure": 95000,
        "relative_humidity": 60,
        "cloud_cover": 25,
        "wind_u": 3,
        "wind_v": -4,
        "temp_air": 20,
        "ghi": 200 + HOUR,
        "longwave_down": 300,
        "precipitation": 2,
        "toa_net_shortwave": 50 * (HOUR == 1),
    }
    assert weather.values.keys() == expected.keys()
    for name, values in expected.items():
        assert_allclose(weather.values[name], np.broadcast_to(values, (3, 24)), err_msg=name)
    assert weather.issued == dt.datetime(2012, 4, 2, tzinfo=dt.UTC)
    assert_allclose(history.observations(SECOND).power, [[0.1], [0.2], [0.3]] + HOUR / 100)


def test_the_local_day_takes_its_afternoon_from_a_later_run(write, table):
    config = parse_config({"day": {"timezone": "Australia/Brisbane"}}, "test")
    weather = read_history([write(long(table))], config).weather(SECOND)
    assert_allclose(weather.values["ghi"][0], [*(100 + HOUR[14:]), *(200 + HOUR[:14])])
    assert weather.issued > config.day.on(SECOND).start


def test_the_preset_fills_in_only_what_is_not_set(write, table, configure, tmp_path):
    path = write(long(table))
    assert apply_preset(configure("2"), [path]).site_names == ("2",)
    assert not apply_preset(Config(), [write("time,power\n2024-01-01,1", "other.csv")]).sites
    write_batch(read_history([path], Config()).pieces(FIRST)[0], tmp_path / "fed.arrow")
    assert apply_preset(Config(), [tmp_path / "fed.arrow"]).sites[2].altitude == 951


@pytest.fixture
def index(tmp_path, monkeypatch):
    """An empty folder that is all that pip can see."""
    folder = tmp_path / "index"
    folder.mkdir()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(folder))
    return folder


def test_the_download_is_checked_and_cached(index, monkeypatch):
    wheel = index / "enflow-0.0.4-py3-none-any.whl"
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.writestr("enflow/examples/data/gefcom2014-solar.csv", "data")
        archive.writestr("enflow-0.0.4.dist-info/WHEEL", "Wheel-Version: 1.0\n")
        metadata = "Metadata-Version: 2.1\nName: enflow\nVersion: 0.0.4\nRequires-Dist: absent\n"
        archive.writestr("enflow-0.0.4.dist-info/METADATA", metadata)
    with pytest.raises(InputError, match="expected hash"):
        gefcom.fetch()
    monkeypatch.setattr(gefcom, "_SHA256", hashlib.sha256(b"data").hexdigest())
    path = gefcom.fetch()
    wheel.unlink()
    assert gefcom.fetch().read_text() == "data"
    assert list(path.parent.iterdir()) == [path]
    path.write_text("damaged")
    with pytest.raises(InputError, match=r"online\?.*--synthetic"):
        gefcom.fetch()


def test_without_pip(index, monkeypatch):
    monkeypatch.setattr(gefcom.importlib.util, "find_spec", lambda name: None)
    monkeypatch.setenv("PATH", str(index))
    with pytest.raises(InputError, match="ensurepip"):
        gefcom.fetch()
