"""The first days of a state or a site, and the days after snow."""

import datetime as dt

import numpy as np
import pytest

from benchmarks import snow
from pvstream import Forecaster
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.model.marginals.pretrained import PretrainedModel


def median_over_measured(outcomes, site=slice(None)):
    medians = sum(outcome.forecast.quantiles[site, :, 49].sum() for outcome in outcomes)
    return medians / sum(outcome.power[site].sum() for outcome in outcomes)


def test_a_plant_of_half_the_size_is_known_for_that_in_two_days(run):
    runs = [run(Fleet(3, seed)).days(5, power=lambda day, power: power / 2) for seed in range(4)]
    assert median_over_measured([each.outcomes[0] for each in runs]) > 1.7
    later = [outcome for each in runs for outcome in each.outcomes[2:]]
    assert median_over_measured(later) == pytest.approx(1, abs=0.15)


def test_so_is_such_a_site_that_joins_a_trained_fleet(run):
    fleet, first = Fleet(8, radius_km=500), dt.date(2024, 4, 1)
    old = run(fleet, first)
    old.forecaster = Forecaster(old.config.model_copy(update={"sites": old.config.sites[:3]}))
    old.days(
        40,
        weather=lambda day, values: {name: cells[:3] for name, cells in values.items()},
        power=lambda day, power: power[:3],
    )
    state, medians = old.forecaster.get_state(), []
    for size in 1, 0.5:
        joined, sizes = run(fleet, first + dt.timedelta(40)), np.where(np.arange(8) < 3, 1, size)
        joined.forecaster = Forecaster.from_state(old.config, state)
        joined.days(5, power=lambda day, power, sizes=sizes: power * sizes[:, None])
        medians.append(joined.quantiles()[2:, 3:, :, 49].sum())
    assert medians[1] / medians[0] == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize("has_depth", [False, True])
def test_forecasts_are_right_again_within_days_of_the_melt(has_depth):
    first = dt.date(2023, 12, 20)
    runs = [snow.after_the_melt(seed, 50, has_depth, first, after_days=20) for seed in range(2)]
    worst, quartile, _ = snow.figures(runs, slice(1, None))
    assert worst < 0.1
    assert quartile == pytest.approx(0.25, abs=0.07)


def test_a_site_whose_meter_has_long_been_silent_is_not_taken_for_a_new_one(run, monkeypatch):
    silent = run().days(75, power=lambda day, power: power * (1 if day < 40 else np.nan))
    weather = silent.fleet.weather(silent.first + dt.timedelta(75))
    usual = silent.forecaster.forecast(weather).quantiles.sum()
    monkeypatch.setattr(PretrainedModel, "predict", lambda self, values: np.zeros((len(values), 1)))
    # Without the pretrained model's part, what the networks have learned is left.
    assert silent.forecaster.forecast(weather).quantiles.sum() > 0.2 * usual
