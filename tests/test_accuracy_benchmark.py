"""The accuracy benchmarks reach into the model, so a change there can break them unseen."""

import datetime as dt
import re

import numpy as np
import pytest

from benchmarks import accuracy, peers
from benchmarks.bidding import difference
from pvstream import read_history
from pvstream.config.load import override
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.model.marginals.distribution import KNOT_LEVELS, KNOTS

START, FIRST_DAY, END = dt.date(2024, 5, 1), dt.date(2024, 6, 1), dt.date(2024, 6, 10)
DAY = dt.timedelta(days=1)
FLEET = Fleet(2)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("fleet") / "days.parquet"
    FLEET.write(path, START, END)
    return path


@pytest.fixture(scope="module")
def recording(path):
    return peers.Recording([path], FLEET.config)


def climate(table, shift=0.0, is_trial=False):
    knots = np.quantile(table.ratio, KNOT_LEVELS) + shift
    return lambda rows: np.tile(knots, (len(rows.scale), 1))


def test_both_benchmarks_give_pvstream_the_same_loss(path, recording):
    history = read_history([path], FLEET.config)
    loss, _ = accuracy.stream(history, accuracy.IS_KNOWN["up to the day"], FIRST_DAY)
    losses, steps = recording.losses(recording.ours(), FIRST_DAY)
    assert losses.sum() / steps.sum() == pytest.approx(loss, rel=1e-4)


@pytest.mark.parametrize(("schedule", "days_back"), [({}, 1), ({"issue_time": "10:00"}, 2)])
def test_a_peer_learns_every_day_that_ended_by_the_origin_and_no_other(path, schedule, days_back):
    recording = peers.Recording([path], override(FLEET.config, schedule=schedule))
    lessons = [event for event in recording.events if isinstance(event, peers.Lesson)]
    known = [lesson for lesson in lessons if lesson.date <= FIRST_DAY - days_back * DAY]
    assert [lesson.date for lesson in known] == [START + n * DAY for n in range(32 - days_back)]
    fitted = []

    def fit(table):
        fitted.append(table.ratio)

        def predict(rows):
            assert np.isnan(rows.ratio).all()
            return climate(table)(rows)

        return predict

    recording.theirs(fit, FIRST_DAY)
    expected = np.concatenate([lesson.rows.ratio for lesson in known])
    _, in_june = fitted
    np.testing.assert_array_equal(in_june, expected)
    for_tuning = peers.Table.joined(recording.learned_before(FIRST_DAY))
    np.testing.assert_array_equal(for_tuning.ratio, expected)


def test_a_peer_that_is_too_high_is_recalibrated(recording):
    knots = np.linspace(2, 3, KNOTS)
    found = recording.theirs(lambda _: lambda rows: np.tile(knots, (len(rows.scale), 1)), FIRST_DAY)
    asked = next(e for e in recording.events if isinstance(e, peers.Question) and e.date == END)
    medians = found[END][asked.cells][:, 49] / asked.rows.scale
    assert medians.max() < 2.45


def test_tuning_finds_the_best_setting(recording):
    days = recording.learned_before(FIRST_DAY)
    assert peers.tune(climate, {"shift": [0.5, 0.0, -0.5]}, days) == {"shift": 0.0}


def test_the_interval_is_wider_when_days_go_together():
    def width(saved):
        gain, low, high = map(float, re.findall(r"-?[\d.]+", difference(saved, np.ones(364))))
        assert low < gain < high
        assert gain == pytest.approx(100 * saved.mean(), abs=0.05)
        return high - low

    rng = np.random.default_rng(0)
    weeks = rng.normal(0.05, 0.2, 52).repeat(7)
    apart = width(rng.permuted(weeks))
    assert apart == pytest.approx(2 * 196 * weeks.std() / np.sqrt(364), rel=0.25)
    assert width(weeks) > 1.7 * apart
