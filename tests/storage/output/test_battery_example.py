import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from examples import battery as controller
from examples import bid
from pvstream.storage.output.writer import publish, publish_update

NONE = bid.Battery(0, 0)


def test_without_a_battery_it_trades_to_the_newsvendor_band_once_the_gate_allows():
    solar = np.random.default_rng(0).random((21, 12))
    sold = np.resize([0.0, 2.0, 0.5], 12)
    found = controller.replan(sold, solar, np.full(21, 1 / 21), NONE, 0, step_h=0.25)
    # Selling pays up to the level (45 - 30) / (80 - 30), and buying down to (55 - 30) / (80 - 30).
    band = np.quantile(solar, [0.3, 0.5], axis=0, method="inverted_cdf")
    expected = np.concatenate([sold[:2], sold.clip(*band)[2:6], sold[6:]])
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(("stored", "bought"), [(0, 2), (1, 1), (5, 0)])
def test_it_buys_what_the_battery_cannot_give(stored, bought):
    battery, sold = bid.Battery(power=5, energy=5, efficiency=1), np.array([3.0, 3.0])
    found = controller.replan(sold, np.array([[3.0, 1]]), np.ones(1), battery, stored, step_h=1)
    assert found == pytest.approx([3, 3 - bought])


@given(st.integers(0, 1000), st.sampled_from([1, 0.25]), st.sampled_from([1e-3, 1, 1e9]))
def test_no_nearby_trade_settles_better(seed, step_h, capacity):
    rng = np.random.default_rng(seed)
    solar, offer = capacity * rng.random((5, 6)), capacity * rng.random(6)
    weights, battery = rng.dirichlet(np.ones(5)), bid.Battery.for_fleet(capacity)
    trades = controller.best_trades(offer, solar, weights, battery, battery.energy / 2, step_h, 0)

    def earned(sold):
        return weights @ [controller.settle(offer, sold, each, battery, step_h) for each in solar]

    others = (offer + trades + 0.02 * capacity * rng.normal(size=(20, 6))).clip(0)
    assert max(map(earned, [offer, *others])) <= earned(offer + trades) + 1e-6 * capacity


def test_the_charge_by_hand():
    battery = bid.Battery(power=1, energy=2, efficiency=0.8)
    gaps = np.array([2.0, 1, -3, -1])
    after = [controller.stored_after(1, gaps[:steps], battery, 1) for steps in (1, 2, 3, 4)]
    assert after == pytest.approx([1.8, 2, 0.75, 0])


@pytest.fixture
def run(make_forecast, make_update, folder, monkeypatch, capsys):
    """The script, on a day whose updates at 10:00 and 11:00 say that no sun is left."""
    publish(make_forecast(), folder)
    for hour in (10, 11):
        dark = np.zeros((20, 2, 48 - hour), np.float32)
        publish_update(make_update(f"2024-06-01T{hour}:00Z", 2, trajectories=dark), folder)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["battery", str(folder), *map(str, arguments)])
        controller.main()
        return capsys.readouterr().out

    return run


def test_each_run_buys_back_its_own_hour_and_hands_on_the_rest(run, make_forecast, folder):
    (sold := folder.parent / "sold.csv").write_text(run("20240601T1000Z", "--charge", 0))
    command = [sys.executable, "-m", "examples.battery", folder, "20240601T1100Z"]
    root = Path(controller.__file__).parents[1]
    text = subprocess.check_output([*command, "--charge", "0", "--sold", sold], cwd=root, text=True)

    day = make_forecast()
    offer, _ = bid.plan(day.trajectories.sum(1, float), day.weights, bid.Battery(7.5, 15), 1)
    assert offer[10:14].all()
    offer[11:13] = 0
    np.testing.assert_allclose(pd.read_csv(io.StringIO(text))["bid"], offer, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("origin", "charge", "old", "new", "cause"),
    [
        ("latest", 0, "", "", "stale"),
        ("20240601T1100Z", 50, "", "", "from 0 to 1"),
        ("20240601T1100Z", 0, "06-01", "05-31", "not the steps of 2024-06-01"),
        ("20240601T1100Z", 0, ",0\n", ",none\n", "needs a bid"),
    ],
)
def test_it_does_not_trade_on_bad_input(run, tmp_path, capsys, origin, charge, old, new, cause):
    (tmp_path / "sold.csv").write_text(run("20240601T1000Z", "--charge", 0).replace(old, new))
    with pytest.raises(SystemExit, match="2"):
        run(origin, "--charge", charge, "--sold", tmp_path / "sold.csv")
    printed = capsys.readouterr()
    assert (printed.out, cause in printed.err) == ("", True)
