"""Pooled scores equal those of the pooled data, and the history stays bounded."""

import dataclasses
import json

import numpy as np
import pytest

from pvstream import scores
from pvstream.base.records import LEVELS
from pvstream.model.features.flags import Flag
from pvstream.model.scoring.daily import score_day
from pvstream.model.scoring.history import FLEET_DAYS, ScoreHistory
from pvstream.storage.output.tables import score_rows


def filled(days, dates):
    history = ScoreHistory(days.config)
    for date in dates:
        history.record(days.scores(date))
    return history


def test_a_range_scores_as_its_pooled_steps(made_up):
    days, dates = made_up(), made_up.dates(12)
    history, given = ScoreHistory(days.config), [days.arguments(date) for date in dates]
    given[4]["power"][0, :13] = np.nan
    given[4]["flags"][0, :3] = Flag.CURTAILED
    for day in given:
        history.record(score_day(**day))
    given, span = given[2:9], (dates[2], dates[8])
    capacity = given[0]["forecast"].capacities[:, None]
    seen = np.array([day["power"] for day in given]) / capacity
    quantiles = np.array([day["forecast"].quantiles for day in given]) / capacity[..., None]
    under_high_sun = np.where([day["sun"].high for day in given], seen, np.nan)
    loss = scores.pinball_loss(seen, quantiles)
    curve = scores.reliability(under_high_sun, quantiles)
    site_curve = scores.reliability(under_high_sun[:, 0], quantiles[:, 0])

    summary = history.summary(*span)
    assert (summary["first"], summary["last"], summary["days"]) == ("2021-03-03", "2021-03-09", 7)
    assert summary["fleet"]["pinball"] == pytest.approx(np.nanmean(loss))
    assert summary["sites"]["a"]["pinball"] == pytest.approx(np.nanmean(loss[:, 0]))
    assert summary["fleet"]["reliability"] == pytest.approx(np.abs(curve - LEVELS).max())
    assert summary["sites"]["a"]["reliability"] == pytest.approx(np.abs(site_curve - LEVELS).max())
    energy = np.mean([history.get(date).of_fleet()["energy"] for date in dates[2:9]])
    assert summary["fleet"]["energy"] == pytest.approx(energy)
    assert history.reliability_curve(*span) == pytest.approx(curve)
    assert history.pit_histogram(*span) == pytest.approx(
        scores.pit_histogram(under_high_sun, quantiles)
    )
    assert history.crps_by_hour(*span) == pytest.approx(2 * np.nanmean(loss, (0, 1)), rel=1e-5)
    counts = history.step_counts(*span)
    assert [counts[name][0] for name in ("steps", "missing", "curtailed")] == [155, 10, 3]


def test_rolling_windows_count_calendar_days(made_up):
    dates = made_up.dates(20)
    history = filled(made_up(), dates[:15] + dates[18:])
    assert history.rolling(7) == history.summary(dates[13])
    assert history.rolling(7)["days"] == 4
    series = history.rolling_series(7)
    for at, span in (-1, (dates[13], None)), (9, (dates[3], dates[9])):
        expected = history.summary(*span)["fleet"]
        assert {name: values[at] for name, values in series.items()} == pytest.approx(expected)


def test_recording_again_replaces_and_order_does_not_matter(made_up):
    days, dates = made_up(), made_up.dates(5)
    shuffled = filled(days, [dates[i] for i in (3, 0, 4, 1, 3, 2)])
    np.testing.assert_equal(shuffled.get_state(), filled(days, dates).get_state())


def table(history, names):
    return score_rows(history.tables(), names).read_all()


def test_an_empty_history_answers_with_nulls(made_up):
    history = ScoreHistory(made_up().config)
    history.set_state(history.get_state())
    rolling = json.loads(json.dumps(history.rolling(30), allow_nan=False))
    assert rolling["days"] == 0
    assert set(rolling["fleet"].values()) == set(rolling["sites"]["a"].values()) == {None}
    assert table(history, ()).num_rows == 0
    assert np.isnan(history.reliability_curve()).all()


def test_the_table_has_a_row_for_the_fleet_and_each_site(made_up):
    dates = made_up.dates(3)
    history = filled(made_up(), dates)
    rows = {(row["day"], row["site"]): row for row in table(history, ("a", "b", "c")).to_pylist()}
    assert len(rows) == 12
    day = history.get(dates[1])
    assert rows[dates[1], None]["energy"] == pytest.approx(day.of_fleet()["energy"])
    assert rows[dates[1], "c"]["crps"] == pytest.approx(day.of_sites()["crps"][2])


def test_restoring_and_going_on_equals_never_stopping(made_up):
    days, dates = made_up(), made_up.dates(6)
    resumed = ScoreHistory(days.config)
    resumed.set_state(filled(days, dates[:5]).get_state())
    resumed.record(days.scores(dates[5]))
    np.testing.assert_equal(resumed.get_state(), filled(days, dates).get_state())


def test_scores_follow_sites_that_are_added_removed_or_reordered(made_up):
    before = filled(made_up(), made_up.dates(4))
    after = ScoreHistory(made_up(["c", "new", "a"]).config)
    after.set_state(before.get_state())
    old, new = before.rolling(7), after.rolling(7)
    assert new["fleet"] == old["fleet"]
    assert all(new["sites"][name] == old["sites"][name] for name in "ac")
    assert set(new["sites"]["new"].values()) == {None}
    assert after.step_counts()["steps"].tolist() == [96, 0, 96]


@pytest.mark.parametrize(("sites", "site_days"), [(3, FLEET_DAYS), (400, 90)])
def test_old_days_are_forgotten(made_up, sites, site_days):
    days, dates = made_up(map(str, range(sites)), scenarios=2), made_up.dates(FLEET_DAYS + 50)
    one_day, history = days.scores(dates[0]), ScoreHistory(days.config)
    for date in dates:
        history.record(dataclasses.replace(one_day, date=date))
    assert history.dates == dates[50:]
    assert len(history.get_state()["site_rows"]) == site_days
    assert history.get(dates[-site_days]) is not None
    assert history.get(dates[-site_days - 1]) is None
