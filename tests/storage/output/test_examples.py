import io
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from examples import bid
from pvstream.storage.output.writer import publish

EXAMPLES = Path(bid.__file__).parent
FUTURE = "2200-06-01"


def run_example(*arguments):
    command = [sys.executable, EXAMPLES / "bid.py", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def test_without_a_battery_the_bid_is_the_newsvendor_quantile():
    solar = np.random.default_rng(0).random((21, 5))
    offer, _ = bid.plan(solar, np.full(21, 1 / 21), bid.Battery(0, 0), step_h=1)
    # (50 - 30) / (80 - 30) = 0.4 of the weight lies below it.
    np.testing.assert_allclose(offer, np.quantile(solar, 0.4, axis=0, method="inverted_cdf"))


def test_settlement_by_hand():
    battery = bid.Battery(power=1, energy=2, efficiency=0.8)
    # Hour 1: 2 too many; 1 is charged (1.8 stored) and 1 spilled. Hour 2: 3 too few; 1 comes
    # from the battery (0.55 left). Hour 3: 1 too few; the battery has 0.44 to give.
    revenue = bid.settle(np.array([1.0, 3, 1]), np.array([3.0, 0, 0]), battery, step_h=1)
    assert revenue == pytest.approx(50 * 5 + 30 * 1 - 80 * (2 + 0.56) - 50 * 1)


@given(st.integers(0, 1000), st.sampled_from([1, 0.25]), st.sampled_from([1e-3, 1, 1e9]))
def test_the_causal_battery_earns_what_the_programme_expects(seed, step_h, capacity):
    rng = np.random.default_rng(seed)
    solar = capacity * rng.random((6, 8)) * (rng.random(8) < 0.8)
    weights, battery = rng.dirichlet(np.ones(6)), bid.Battery.for_fleet(capacity)
    offer, expected = bid.plan(solar, weights, battery, step_h)

    def earned(offer):
        return weights @ [bid.settle(offer, scenario, battery, step_h) for scenario in solar]

    assert earned(offer) == pytest.approx(expected)
    assert earned(weights @ solar) <= expected * (1 + 1e-9)


def test_nothing_is_bid_in_the_polar_night():
    offer, revenue = bid.plan(np.zeros((2, 24)), np.full(2, 0.5), bid.Battery(1, 2), step_h=1)
    assert (offer.tolist(), revenue) == ([0] * 24, 0)


def test_the_script_prints_a_bid_for_every_step(make_forecast, folder):
    forecast = make_forecast(day={"step": "30min"}, fallback_sites=("west",))
    publish(forecast, folder)
    result = run_example(folder, "2024-06-01")
    offers = pd.read_csv(io.StringIO(result.stdout))

    solar = forecast.trajectories.sum(axis=1, dtype=float)
    best, revenue = bid.plan(solar, forecast.weights, bid.Battery(7.5, 15), step_h=0.5)
    np.testing.assert_allclose(offers["bid"], best, rtol=1e-5)
    assert offers["time"][1] == "2024-06-01T00:30:00Z"
    assert f"expected revenue {revenue:.2f}" in result.stderr
    assert "fallback" in result.stderr


def test_the_script_does_not_bid_on_a_stale_day(make_forecast, folder):
    publish(make_forecast(), folder)
    result = run_example(folder)
    assert (result.returncode, result.stdout) == (2, "")
    assert "stale" in result.stderr


@pytest.fixture
def units(tmp_path, folder):
    """The example units, with this test's paths in place of those of an installation."""
    places = {
        "/opt/pvstream/bin/python": sys.executable,
        "/opt/pvstream/bid.py": EXAMPLES / "bid.py",
        "/var/lib/pvstream/output": folder,
        "/var/lib/pvstream-bid": tmp_path / "bids",
    }
    for unit in EXAMPLES.glob("pvstream-bid*"):
        text = unit.read_text()
        for installed, here in places.items():
            text = text.replace(installed, str(here))
        (tmp_path / unit.name).write_text(text)
    return [tmp_path / f"pvstream-bid{end}" for end in (".path", ".service", "-trigger.service")]


def setting(unit, key):
    return dict(line.split("=", 1) for line in unit.read_text().splitlines() if "=" in line)[key]


def test_the_units_watch_the_folder_and_bid_once_on_a_revision(make_forecast, folder, units):
    assert Path(setting(units[0], "PathChanged")) == folder
    file = units[0].with_name("bids") / f"{FUTURE}.csv"
    for revision, is_new in (0, True), (0, False), (1, True):
        publish(replace(make_forecast(FUTURE), revision=revision), folder)
        subprocess.run(shlex.split(setting(units[1], "ExecStart")), check=True, timeout=120)
        assert file.exists() == is_new
        if is_new:
            assert len(pd.read_csv(file)) == 24
            file.unlink()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_units(units):
    result = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert result.returncode == 0
    assert "pvstream-bid" not in result.stdout + result.stderr
