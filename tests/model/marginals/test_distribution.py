import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pvstream import LEVELS
from pvstream.model.features.matrix import Feature
from pvstream.model.marginals.calibration import Calibration
from pvstream.model.marginals.distribution import KNOT_SCORES, KNOTS, Marginals
from pvstream.model.marginals.replay_buffer import ReplayBuffer
from pvstream.model.marginals.scaler import Scaler


def one_cell(knots, limit=np.inf):
    return Marginals(np.float32(knots).reshape(1, 1, KNOTS), np.float32([limit]))


def cell(value):
    return np.full((1, 1), value, float)


def test_normal_knots_give_the_normal_distribution_far_into_the_tails():
    marginals = one_cell(10 + 2 * KNOT_SCORES)
    np.testing.assert_allclose(marginals.quantiles()[0, 0], stats.norm(10, 2).ppf(LEVELS), 1e-6)
    for power in (3.5, 9.0, 10.0, 16.5):
        assert marginals.cdf(cell(power)) == pytest.approx(stats.norm(10, 2).cdf(power), 1e-4)
    assert marginals.power_at(np.full((1, 1, 1), 4.0)) == pytest.approx(18, 1e-5)


def test_ties_at_zero_and_at_the_limit_hold_the_probability_beyond():
    marginals = one_cell(KNOT_SCORES, limit=1.0)
    assert marginals.cdf(cell(-0.1)) == 0
    assert marginals.cdf(cell(0)) == pytest.approx(0.5)
    assert marginals.cdf(cell(1)) == 1
    assert marginals.normal_scores(cell(0)) == pytest.approx(stats.norm.ppf(0.25))
    middle_of_top = (1 + stats.norm.cdf(1)) / 2
    assert marginals.normal_scores(cell(1)) == pytest.approx(stats.norm.ppf(middle_of_top))
    assert set(marginals.quantiles()[0, 0, :49]) == {0}
    assert set(marginals.quantiles()[0, 0, 84:]) == {1}


def test_night_is_certainly_zero_and_has_no_score():
    night = one_cell(np.zeros(KNOTS))
    assert night.cdf(cell(0)) == 1
    assert np.isnan(night.normal_scores(cell(0)))
    assert not night.power_at(np.full((3, 1, 1), 5.0)).any()


@given(st.lists(st.floats(0.01, 2), min_size=KNOTS, max_size=KNOTS), st.floats(-3.4, 3.4))
def test_the_cdf_undoes_its_inverse(gaps, score):
    marginals = one_cell(10 + np.cumsum(gaps))
    power = marginals.power_at(np.full((1, 1, 1), score))[0]
    assert marginals.normal_scores(power) == pytest.approx(score, abs=2e-3)
    assert marginals.cdf(power) == pytest.approx(stats.norm.cdf(score), abs=1e-3)


@given(st.lists(st.floats(-5, 5, width=32), min_size=KNOTS, max_size=KNOTS), st.floats(0.5, 9))
def test_quantiles_never_cross_or_leave_the_range(knots, limit):
    quantiles = one_cell(sorted(knots), limit).quantiles()
    assert (np.diff(quantiles) >= 0).all()
    assert 0 <= quantiles.min() <= quantiles.max() <= np.float32(limit)


def test_calibration_mends_a_biased_and_narrow_forecast():
    rng, calibration = np.random.default_rng(0), Calibration()
    claimed = np.float32(20 + KNOT_SCORES)[None]
    for _ in range(600):
        issued = Marginals(np.tile(calibration.apply(claimed), (1, 200, 1)), np.float32([np.inf]))
        calibration.update(issued.level_range(rng.normal(20.3, 1.2, (1, 200)))[:, 0], days=1)
    np.testing.assert_allclose(calibration.apply(claimed)[0], 20.3 + 1.2 * KNOT_SCORES, atol=0.1)


def test_the_scaler_matches_numpy_and_takes_gaps_as_average():
    values = np.random.default_rng(0).normal([1e5, 0], [300, 2], (600, 2))
    values[::3, 1] = np.nan
    scaler = Scaler([Feature("pressure", 1, 0), Feature("wind", 1, 0)])
    for part in np.split(values, 6):
        scaler.update(part)
    expected = np.nan_to_num((values - np.nanmean(values, 0)) / np.nanstd(values, 0))
    np.testing.assert_allclose(scaler.transform(values), expected, atol=0.01)


def test_one_wild_value_leaves_the_scaler_working():
    scaler, values = Scaler([Feature("haze", 0, 0)]), np.random.default_rng(0).normal(size=(500, 1))
    scaler.update(values)
    scaler.update(np.array([[1e20]]))
    assert scaler.transform(values).std() > 0.9


def test_a_full_memory_drops_the_oldest_rows():
    rng, memory = np.random.default_rng(0), ReplayBuffer(width=1, rows_per_day=2)
    for day in range(1500):
        memory.add(np.full((2, 1), day), rng)
    assert len(memory) == 2 * 1096
    assert memory.get_state()["rows"][[0, -1], 0].tolist() == [1500 - 1096, 1499]

    restored = ReplayBuffer(width=1, rows_per_day=2)
    restored.set_state(memory.get_state(), np.arange(1))
    drawn = [each.sample(50, np.random.default_rng(1)) for each in (memory, restored)]
    np.testing.assert_array_equal(*drawn)


def test_ties_at_zero_leave_a_true_forecast_alone():
    rng, calibration = np.random.default_rng(0), Calibration()
    true = np.float32(KNOT_SCORES - 0.5)[None]
    for _ in range(200):
        issued = Marginals(np.tile(calibration.apply(true), (1, 200, 1)), np.float32([np.inf]))
        power = np.maximum(rng.normal(-0.5, 1, (1, 200)), 0)
        calibration.update(issued.level_range(power)[:, 0], days=1)
    np.testing.assert_allclose(calibration.apply(true), true, atol=0.05)
