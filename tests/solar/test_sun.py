import datetime as dt

import numpy as np
import pandas as pd
import pvlib
import pytest

from pvstream.config import Config, Site
from pvstream.model.features.sky import read_sky
from pvstream.solar.sun import Geometry

CANBERRA = Site(name="c", latitude=-35.3, longitude=149.1, capacity=2, tilt=35, azimuth=327)
OSLO = Site(name="o", latitude=59.9, longitude=10.7, capacity=2, tilt=20, azimuth=120)
DATES = [dt.date(2013, 3, 20), dt.date(2024, 6, 21), dt.date(2031, 12, 1)]


def sun_on(site, date):
    return Geometry([site]).sun(Config().day.on(date))


@pytest.mark.parametrize("site", [CANBERRA, OSLO])
@pytest.mark.parametrize("date", DATES)
def test_the_clear_sky_is_the_mean_of_pvlibs_minutes(site, date):
    minutes = pd.date_range(f"{date} 00:00:30", periods=1440, freq="min", tz="UTC")
    place = pvlib.location.Location(site.latitude, site.longitude, altitude=0)
    position = place.get_solarposition(minutes)
    clear = place.get_clearsky(minutes, linke_turbidity=3)
    poa = pvlib.irradiance.get_total_irradiance(
        site.tilt, site.azimuth, position.zenith, position.azimuth, **clear, albedo=0.2
    ).poa_global

    sun = sun_on(site, date)

    np.testing.assert_allclose(sun.elevation_deg[0], position.elevation[30::60], atol=0.3)
    np.testing.assert_allclose(sun.clear_ghi[0], clear.ghi.resample("h").mean(), atol=4)
    np.testing.assert_allclose(sun.clear_poa[0], poa.resample("h").mean(), atol=12)


@pytest.mark.parametrize(
    ("latitude", "longitude"),
    [(-89, 0), (-66, 166), (-35, 149), (0, -78), (23, 90), (48, 11), (70, -179), (89, 60)],
)
def test_the_position_is_within_the_stated_bounds_of_spa(latitude, longitude):
    # The spacing walks through all seasons and hours of the day.
    times = pd.date_range("1980", "2061", freq="10007min", tz="UTC")
    spa = pvlib.solarposition.spa_python(times, latitude, longitude)
    site = Site(name="s", latitude=latitude, longitude=longitude, capacity=1)
    sun = Geometry([site]).sun_over(times.as_unit("s").asi8 - 30.0, 60)
    hour_angle_deg = pvlib.solarposition.hour_angle(times, longitude, spa.equation_of_time.values)
    assert np.abs(sun.elevation_deg[0] - spa.elevation).max() < 0.2
    assert (
        np.abs((np.degrees(sun.hour_angle_rad[0]) - hour_angle_deg + 180) % 360 - 180).max() < 0.25
    )


def test_polar_night_and_midnight_sun():
    svalbard = Site(name="s", latitude=78.2, longitude=15.6, capacity=1)
    assert not sun_on(svalbard, dt.date(2024, 12, 21)).lit.any()
    assert sun_on(svalbard, dt.date(2024, 6, 21)).lit.all()


@pytest.mark.parametrize(("latitude", "winter"), [(45, 12), (-45, 6)])
def test_an_unknown_array_faces_the_equator(latitude, winter):
    site = Site(name="s", latitude=latitude, longitude=0, capacity=1)
    sun = sun_on(site, dt.date(2024, winter, 21))
    assert sun.clear_poa[0, 12] > 1.5 * sun.clear_ghi[0, 12]


def test_every_way_of_giving_the_beam_comes_to_the_same():
    sun = sun_on(OSLO, DATES[1])
    ghi, bhi = 0.8 * sun.clear_ghi, 0.3 * sun.clear_ghi
    dni = bhi / np.maximum(sun.cos_zenith, 1e-9)
    expected = 0.85 * sun.plane_of_array(ghi, bhi) / 1000
    for beam in ({"bhi": bhi}, {"dhi": ghi - bhi}, {"dni": dni}):
        sky = read_sky({"ghi": ghi} | beam, sun, np.ones(1))
        np.testing.assert_allclose(sky.physical_share, expected, atol=1e-6)


def test_a_short_gap_in_the_weather_is_bridged_and_a_long_one_is_not():
    sun = sun_on(OSLO, DATES[1])
    ghi = 0.7 * sun.clear_ghi
    whole = read_sky({"ghi": ghi}, sun, np.ones(1))
    ghi[0, 10:12] = np.nan
    bridged = read_sky({"ghi": ghi}, sun, np.ones(1))
    np.testing.assert_allclose(bridged.physical_share, whole.physical_share, atol=1e-6)
    ghi[0, 10:18] = np.nan
    assert not read_sky({"ghi": ghi}, sun, np.ones(1)).has_weather[0]
