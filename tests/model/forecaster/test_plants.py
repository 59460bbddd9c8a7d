"""Plants and feeds as they really are."""

import datetime as dt

import numpy as np
import pytest

from pvstream import ConfigError, Forecaster, Site, Weather
from pvstream.config.load import override
from pvstream.inputs.datasets.simulator import Fleet

DAYS, SCORED = 50, 25


def with_sites(config, sites):
    return config.model_copy(update={"sites": tuple(sites)})


@pytest.fixture(scope="module")
def plain(run):
    return run().days(DAYS)


def test_nothing_is_forecast_above_the_ac_limit(run):
    site = Site(name="a", latitude=48, longitude=10, capacity=1, ac_limit=0.4)
    clipped = run(Fleet([site])).days(20).days(1, weather=lambda day, values: {})
    envelopes = np.array([forecast.envelope for forecast in clipped.forecasts])
    for power in (clipped.quantiles(), clipped.trajectories(), envelopes):
        assert 0.3999 < float(power.max()) <= 0.4
    assert not any(outcome.flags.any() for outcome in clipped.outcomes)


def test_a_plant_that_grows_past_its_capacity_is_followed(run):
    grown = run().days(DAYS, power=lambda day, p: p * [[2 if day >= 20 else 1], [1], [1]])
    mean = grown.trajectories()[-15:, :, 0].mean(1).sum()
    measured = sum(outcome.measured[0].sum() for outcome in grown.outcomes[-15:])
    assert mean == pytest.approx(measured, rel=0.15)
    assert grown.quantiles()[-15:, 0, :, 49].max() > 1.15 * grown.config.sites[0].capacity


def test_tilt_and_azimuth_may_be_unknown(run):
    east = Site(name="a", latitude=48, longitude=0, capacity=1, tilt=40, azimuth=90)
    told, untold = run(Fleet([east])), run(Fleet([east]))
    blind = east.model_copy(update={"tilt": None, "azimuth": None})
    untold.forecaster = Forecaster(with_sites(untold.config, [blind]))
    assert untold.days(DAYS).pinball(SCORED) < 1.15 * told.days(DAYS).pinball(SCORED)


def test_ghi_alone_is_enough(run, plain):
    bare = run().days(DAYS, weather=lambda day, values: {"ghi": values["ghi"]})
    assert bare.pinball(SCORED) < 1.1 * plain.pinball(SCORED)


def test_a_vendors_power_forecast_alone_is_enough(run, plain):
    vendor = run().days(
        DAYS, weather=lambda day, _: {"forecast_power": plain.forecasts[day].quantiles[..., 49]}
    )
    assert not any(forecast.fallback_sites for forecast in vendor.forecasts)
    assert vendor.pinball(SCORED) < 1.15 * plain.pinball(SCORED)


def test_variables_may_vanish_for_some_days(run, plain):
    def patchy(day, values):
        return {"ghi": values["ghi"]} if day % 10 >= 7 else values

    assert run().days(DAYS, weather=patchy).pinball(SCORED) < 1.1 * plain.pinball(SCORED)


@pytest.mark.parametrize("variable", ["ghi", "cloud_cover", "forecast_power"])
@pytest.mark.parametrize("wild", [1e20, -9999e3])
def test_a_wild_weather_value_is_a_gap(run, variable, wild):
    def with_noon(value):
        def weather(day, values):
            given = values.get(variable, np.zeros((3, 24)) + 0.3)
            return values | {variable: np.where(np.arange(24) == 12, value, given)}

        return run().days(3, weather=weather).quantiles()

    np.testing.assert_array_equal(with_noon(wild), with_noon(np.nan))


def test_a_column_is_an_input_only_when_the_config_names_it(run, plain):
    def with_answer(day, values):
        outcome = plain.outcomes[day]
        return values | {"hint": outcome.power / (outcome.sun.clear_poa + 100)}

    unnamed, named = run().days(5, weather=with_answer), run()
    named.forecaster = Forecaster(override(named.config, weather={"columns": {"hint": "hint"}}))
    np.testing.assert_array_equal(unnamed.trajectories(), plain.trajectories()[:5])
    assert named.days(DAYS, weather=with_answer).pinball(SCORED) < 0.9 * plain.pinball(SCORED)


@pytest.mark.parametrize("reading", [np.nan, 0.0, 0.5, 1e9], ids=["silent", "off", "stuck", "wild"])
def test_a_faulty_site_does_not_disturb_the_others(run, plain, reading):
    def faulty(day, power):
        if day >= 20:
            power[0] = reading * plain.config.sites[0].capacity
        return power

    others = slice(1, None)
    disturbed = run().days(DAYS, power=faulty)
    assert disturbed.pinball(SCORED, others) < 1.06 * plain.pinball(SCORED, others)


def test_a_site_without_weather_falls_back_to_a_wider_forecast(run, plain):
    def without_first(day, values):
        return {name: array * [[np.nan], [1], [1]] for name, array in values.items()}

    blind = run().days(40).days(10, weather=without_first)
    assert blind.forecasts[-1].fallback_sites == blind.config.site_names[:1]
    width, usual = (np.ptp(each.quantiles()[40:, 0, :, 4:95], axis=-1) for each in (blind, plain))
    assert width.sum() > 1.2 * usual.sum()


@pytest.mark.parametrize("first", [dt.date(2024, 2, 5), dt.date(2024, 4, 5), dt.date(2024, 10, 15)])
def test_into_and_out_of_polar_night_and_midnight_sun(run, first):
    svalbard = Site(name="a", latitude=78.2, longitude=15.6, capacity=1)
    polar = run(Fleet([svalbard]), first).days(25)
    lit_steps = np.array([outcome.sun.lit.sum() for outcome in polar.outcomes])
    energy = polar.trajectories().sum((1, 2, 3))
    assert 0 in lit_steps or 24 in lit_steps
    assert (energy[lit_steps == 0] == 0).all()
    assert (energy[lit_steps > 6] > 0).all()
    assert (polar.quantiles()[lit_steps == 24, :, :, -1] > 0).all()
    assert not any(forecast.fallback_sites for forecast in polar.forecasts)


@pytest.mark.parametrize(
    ("first", "steps"), [(dt.date(2024, 3, 29), 92), (dt.date(2024, 10, 25), 100)]
)
def test_days_of_23_and_25_hours(run, first, steps):
    berlin = run(Fleet(2, step="15min", timezone="Europe/Berlin"), first).days(5)
    assert [f.trajectories.shape[2] for f in berlin.forecasts] == [96, 96, steps, 96, 96]
    assert all(np.isfinite(outcome.power).all() for outcome in berlin.outcomes)


def test_the_envelope_is_seldom_exceeded_and_not_far_above_clear_days(run):
    outcomes = run(first=dt.date(2024, 3, 1)).days(130).outcomes[100:]
    ratios = np.concatenate(
        [o.power[o.sun.high] / o.forecast.envelope[o.sun.high] for o in outcomes]
    )
    assert (ratios > 1).mean() < 0.05
    assert np.quantile(ratios, 0.95) > 0.85


def test_sites_come_and_go_and_the_others_keep_what_they_learned(plain):
    first, second, third = plain.config.sites
    newcomer = Site(name="new", latitude=-30, longitude=20, capacity=5)
    date = plain.first + dt.timedelta(DAYS)
    values = plain.fleet.weather(date).values
    unchanged = Forecaster.from_state(plain.config, plain.forecaster.get_state())
    expected = unchanged.forecast(Weather(date, values)).quantiles
    state = unchanged.get_state()

    changed = Forecaster.from_state(
        with_sites(plain.config, [third, newcomer, first, second]), state
    )
    forecast = changed.forecast(Weather(date, {k: v[[2, 0, 0, 1]] for k, v in values.items()}))
    np.testing.assert_allclose(forecast.quantiles[[2, 3, 0]], expected, atol=1e-4 * expected.max())
    assert 0 < forecast.quantiles[1, 10, 49] < 6

    fewer = Forecaster.from_state(with_sites(plain.config, [second, third]), state)
    forecast = fewer.forecast(Weather(date, {k: v[1:] for k, v in values.items()}))
    np.testing.assert_allclose(forecast.quantiles, expected[1:], atol=0.05 * expected.max())
    np.testing.assert_allclose(
        fewer.correlation()[1], unchanged.correlation()[1][15:, 15:], atol=1e-5
    )


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"day": {"step": "15min"}}, r"\[day\] step is 15min, but the state learned with 1h"),
        ({"day": {"timezone": "Asia/Tokyo"}}, r"\[day\] timezone"),
        ({"model": {"marginals": "linear"}}, r"\[model\] marginals"),
    ],
)
def test_a_change_that_cannot_be_followed_is_refused_with_the_way_forward(plain, change, named):
    with pytest.raises(ConfigError, match=f"{named}.*new state folder"):
        Forecaster.from_state(override(plain.config, **change), plain.forecaster.get_state())


def test_a_new_input_extends_a_state_and_is_learned(run):
    started = run().days(DAYS)
    date, state = started.first + dt.timedelta(DAYS), started.forecaster.get_state()
    expected = Forecaster.from_state(started.config, state).forecast(started.fleet.weather(date))
    config = override(started.config, weather={"columns": {"cos_zenith": "shutter"}})
    started.forecaster = Forecaster.from_state(config, state)

    def is_open(day):
        return np.random.default_rng(day).integers(2, size=(3, 24))

    started.days(
        60,
        weather=lambda day, values: values | {"cos_zenith": is_open(day)},
        power=lambda day, power: power * (0.3 + 0.7 * is_open(day)),
    )
    np.testing.assert_allclose(started.forecasts[DAYS].quantiles, expected.quantiles, atol=0.01)
    median = started.quantiles()[-10:, :, 9:14, 49]
    shutter = np.array([is_open(day) for day in range(DAYS + 50, DAYS + 60)])[..., 9:14]
    assert median[shutter == 0].mean() < 0.7 * median[shutter == 1].mean()


def test_the_order_of_the_sites_changes_no_forecast(run):
    fleet, order = Fleet(7), [3, 0, 6, 1, 5, 2, 4]
    plain, shuffled = run(fleet).days(4), run(fleet)
    shuffled.forecaster = Forecaster(
        with_sites(plain.config, [plain.config.sites[site] for site in order])
    )
    shuffled.days(
        4,
        weather=lambda day, values: {name: cells[order] for name, cells in values.items()},
        power=lambda day, power: power[order],
    )
    np.testing.assert_allclose(shuffled.trajectories(), plain.trajectories()[:, :, order], atol=0.1)
