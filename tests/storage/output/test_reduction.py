import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.distance import cdist

from pvstream.storage.output import reduction
from pvstream.storage.output.errors import OutputError
from pvstream.storage.output.reduction import reduce_scenarios, select_scenarios


def by_the_definition(points, weights, count, moments):
    distances, chosen = cdist(points, points), []
    usual = weights @ distances @ weights

    def cost(rows):
        difference = np.bincount(rows, minlength=len(points)) / len(rows) - weights
        return -difference @ distances @ difference + usual * np.square(moments[rows].mean(0)).sum()

    for _ in range(4 * count):
        chosen = chosen[len(chosen) == count :]
        left = [index for index in range(len(points)) if index not in chosen]
        chosen.append(min(left, key=lambda new: cost([*chosen, new])))
    return sorted(chosen)


def energy_moments(power, weights):
    energy = power.sum(axis=(1, 2), dtype=float)
    mean = weights @ energy
    return mean, np.sqrt(weights @ (energy - mean) ** 2)


def test_selection_by_hand():
    # On a line, the nearest three of nine in energy distance are the middles of the thirds.
    points = np.array([[0.0], [1], [2], [4], [7], [8], [20], [21], [30]])
    assert select_scenarios(points, np.full(9, 1 / 9), 3, np.zeros((9, 0))).tolist() == [1, 4, 7]


@given(st.integers(0, 1000), st.integers(1, 12), st.sampled_from([1e-6, 1, 1e15]))
def test_selection_follows_the_definition_in_any_unit(seed, count, unit):
    rng = np.random.default_rng(seed)
    points, weights = unit * (100 + rng.normal(size=(30, 6))), rng.dirichlet(np.ones(30))
    given = points, weights, count, rng.normal(size=(30, 2))
    assert select_scenarios(*given).tolist() == by_the_definition(*given)


@given(
    arrays(np.float32, (12, 2, 3), elements=st.sampled_from([0, 0.25, 1, 2.0**50])),
    st.integers(1, 14),
)
def test_any_ensemble_gives_its_own_scenarios_with_positive_weights(power, count):
    kept, weights = reduce_scenarios(power, np.full(12, 1 / 12), count)
    assert len(kept) == len(weights) == min(count, 12)
    assert all((power == scenario).all(axis=(1, 2)).any() for scenario in kept)
    assert weights.min() > 0.008
    assert weights.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("sites", [1, 3, 300])
@pytest.mark.parametrize("count", [10, 20])
def test_the_mean_and_spread_of_energy_survive(make_forecast, sites, count):
    forecast = make_forecast(sites=[str(site) for site in range(sites)], scenarios=200)
    mean, spread = energy_moments(forecast.trajectories, forecast.weights)
    kept = energy_moments(*reduce_scenarios(forecast.trajectories, forecast.weights, count))
    assert kept == pytest.approx((mean, spread), abs=0.002 * spread)


@pytest.mark.parametrize("count", [10, 20])
def test_the_spread_of_single_values_survives(make_forecast, count):
    forecast = make_forecast(scenarios=200)
    kept, weights = reduce_scenarios(forecast.trajectories, forecast.weights, count)
    variance = np.cov(kept.reshape(count, -1).T, aweights=weights, ddof=0).trace()
    assert np.sqrt(variance / forecast.trajectories.var(axis=0).sum()) == pytest.approx(1, abs=0.05)


def test_a_single_scenario_has_about_the_mean_energy(make_forecast):
    forecast = make_forecast(scenarios=200)
    mean, spread = energy_moments(forecast.trajectories, forecast.weights)
    kept, _ = reduce_scenarios(forecast.trajectories, forecast.weights, 1)
    assert kept.sum() == pytest.approx(mean, abs=0.3 * spread)


def test_scenarios_that_cannot_be_chosen_still_count(monkeypatch):
    monkeypatch.setattr(reduction, "MAX_CANDIDATES", 3)
    points = np.array([0.0, 1, 10, 9, 9, 9, 9, 9])[:, None, None]
    assert reduce_scenarios(points, np.full(8, 1 / 8), 1)[0].tolist() == [[[10]]]
    assert len(reduce_scenarios(points, np.full(8, 1 / 8), 6)[0]) == 6


def test_the_block_size_changes_nothing(make_forecast, monkeypatch):
    forecast = make_forecast(scenarios=50)
    whole = reduce_scenarios(forecast.trajectories, forecast.weights, 5)
    monkeypatch.setattr("pvstream.base.lazy._PART_BYTES", 1400)
    in_blocks = reduce_scenarios(forecast.trajectories, forecast.weights, 5)
    np.testing.assert_array_equal(in_blocks[0], whole[0])
    np.testing.assert_allclose(in_blocks[1], whole[1])


def test_no_scenarios_is_refused():
    with pytest.raises(OutputError, match="1 or more"):
        reduce_scenarios(np.zeros((2, 1, 1)), np.full(2, 0.5), 0)
