"""Each folder here was written by the release that brought its format. Never write one again.

Each `format-*` holds four simulated days of `history.parquet` replayed, and day six's quantiles.
Format 2's were written with updates on, and with arrays from 1,500 bytes on as pieces.
"""

import datetime as dt
import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pvstream
from benchmarks.feeding import prompt_daemon, with_folders
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.storage.state.store import locked, read_summary

HERE = Path(__file__).parent
FORMATS = sorted(HERE.glob("format-*"))


def unpack(source, folder):
    shutil.copytree(source, folder, dirs_exist_ok=True)
    packed = folder / "state" / "state.sqlite.gz"
    packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))


@pytest.fixture(params=FORMATS, ids=lambda folder: folder.name)
def released(request, tmp_path):
    unpack(request.param, tmp_path)
    return tmp_path


def test_a_released_state_opens_and_goes_on_with_all_it_learned(released, cli):
    status = json.loads(cli("status", "--json").stdout)
    assert (status["last_learned"], status["rolling"]["7"]["days"]) == ("2024-06-04", 4)

    assert cli("replay", "history.parquet").returncode == 0
    now, then = (
        pd.read_feather(released / name)["power"]
        for name in ("output/2024-06-06/quantiles.arrow", "later-quantiles.arrow")
    )
    # Other processors round otherwise, and a day of training spreads that a little.
    np.testing.assert_allclose(now, then, atol=0.01 * then.max())
    assert pd.read_feather(released / "output/scores.arrow")["day"].nunique() == 6


def test_a_released_day_opens_whole(released):
    stored = pd.read_feather(released / "output/2024-06-04/trajectories.arrow")
    day = pvstream.open_day(released / "output", "2024-06-04")
    np.testing.assert_array_equal(day.power.ravel(), stored["power"])
    assert day.power.shape == (8, 2, 24)
    assert len(pvstream.open_day(released / "output", "2024-06-04", reduced=True).weights) == 3


def test_a_released_service_goes_on_and_its_week_ahead_jump_is_put_right(tmp_path):
    """`service-1` is a replay whose weather ran 7 days past its measurements, which end on 20 June.

    One site produced nothing on the last three days, and that alarm is real.
    """
    unpack(HERE / "service-1", tmp_path)
    config = pvstream.load_config(tmp_path / "pvstream.toml")
    config, output = with_folders(config, tmp_path), tmp_path / "output"
    (output / "latest").symlink_to("2024-06-27")
    before, fleet = read_summary(config.paths.state), Fleet(2)
    assert {alarm["kind"] for alarm in before["alarms"]} == {"loss", "stale"}
    stood = (output / "2024-06-21/quantiles.arrow").read_bytes()

    def cycle(day, hour):
        with locked(config.paths.state) as store:
            prompt_daemon(store, config).cycle(dt.datetime(2024, 6, day, hour, tzinfo=dt.UTC), True)
        return read_summary(config.paths.state)

    after = cycle(21, 11)
    assert (output / "latest").readlink().name == after["last_issued"] == "2024-06-22"
    assert [(a["kind"], a["site"], a["since"]) for a in after["alarms"]] == [
        ("loss", "site-1", "2024-06-18")
    ]
    assert before["rolling"]["30"]["fleet"].items() < after["rolling"]["30"]["fleet"].items()

    fleet.write(tmp_path / "inbox/day.parquet", dt.date(2024, 6, 21), dt.date(2024, 6, 21))
    after = cycle(22, 10)
    assert (after["last_learned"], after["rolling"]["30"]["days"]) == ("2024-06-21", 9)
    assert (output / "2024-06-21/quantiles.arrow").read_bytes() == stood
    reissued = pvstream.open_day(output, allow_stale=True)
    assert (reissued.date.day, reissued.revision, reissued.last_learned.day) == (23, 1, 21)


@pytest.mark.parametrize("folder", FORMATS[1:], ids=lambda folder: folder.name)
def test_a_released_update_opens_whole(folder):
    update = pvstream.open_forecast(folder / "output", "20240604T1200Z")
    stored = pd.read_feather(folder / "output/forecasts/20240604T1200Z/trajectories.arrow")
    np.testing.assert_array_equal(update.power, stored["power"].to_numpy().reshape(8, 2, 12))
