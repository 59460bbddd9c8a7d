"""Several weather sources, of which any may be late, dead, bad or new."""

import numpy as np
import pytest

from pvstream import Forecaster

DAYS = 40


def noisy(day, ghi):
    return ghi * np.random.default_rng(day).lognormal(0, 0.5, (3, 1))


@pytest.fixture(scope="module")
def alone(run):
    return run().days(DAYS)


def test_bad_sources_lose_their_weight_and_cost_little(run, alone):
    def with_bad_ones(day, values):
        stale = alone.forecasts[day].day.date.toordinal() - 3
        stale = alone.fleet.weather(alone.first.fromordinal(stale)).values["ghi"]
        named = {f"{name}@good": cells for name, cells in values.items()}
        return named | {"ghi@stale": stale, "ghi@noisy": noisy(day, values["ghi"])}

    blended = run().days(DAYS, weather=with_bad_ones)
    sources = blended.forecaster.sources()
    assert sources["good"]["weight"] > 0.8
    assert sources["good"]["error"] < min(sources[name]["error"] for name in ("stale", "noisy"))
    assert blended.pinball(25) < 1.05 * alone.pinball(25)


def test_when_the_best_dies_another_carries_on_at_the_same_scale(run, alone):
    def feeds(day, values):
        capacities = np.array([[site.capacity] for site in alone.config.sites])
        vendor = {"forecast_power@vendor": 0.5 * capacities * values["ghi"] / 1000}
        best = {"ghi@best": values["ghi"] * (0 if day == 30 else 1)}
        return vendor | (best if day <= 30 else {})

    blended = run().days(DAYS, weather=feeds)
    assert not any(forecast.fallback_sites for forecast in blended.forecasts)
    ratio = blended.quantiles()[30:33].mean() / alone.quantiles()[30:33].mean()
    assert ratio == pytest.approx(1, abs=0.1)
    sources = blended.forecaster.sources()
    assert (sources["best"]["last_day"], sources["best"]["weight"]) == ("2024-05-30", 0)


def test_a_source_added_to_a_running_state_earns_its_weight(run):
    def feeds(day, values):
        return {"ghi": noisy(day, values["ghi"])} | (
            {"ghi@new": values["ghi"]} if day >= 15 else {}
        )

    started = run().days(15, weather=feeds)
    assert started.forecaster.sources() == {}
    through = run().days(30, weather=feeds)
    for _ in range(3):
        started.forecaster = Forecaster.from_state(started.config, started.forecaster.get_state())
        started.days(5, weather=feeds)
    np.testing.assert_array_equal(started.trajectories(), through.trajectories())
    assert started.forecaster.sources()["new"]["weight"] > 0.7
