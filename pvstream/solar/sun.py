"""The sun and the clear sky at every site, averaged over each step."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
from pvlib import atmosphere, clearsky, irradiance, solarposition

from pvstream.base.arrays import Floats, Mask
from pvstream.base.blocks import Blocks, take
from pvstream.base.days import SECONDS_PER_DAY, Day
from pvstream.config import Site

_SAMPLE_S = 300
# Refraction, the sun's width and twilight give some output before the centre has risen.
_HORIZON_DEG = -1.5
_HIGH_SUN_DEG = 5.0
_LINKE_TURBIDITY = 3.0
_ALBEDO = 0.2
_TROPICAL_YEAR_DAYS = 365.2422
# Spencer's series count days from 1 on 1 January.
# They are used for speed. From 1980 to 2060, at any latitude, the elevation is within 0.2° of
# that of NREL's SPA without refraction, and the hour angle within 0.25° (one minute).
_SEASON_OFFSET_DAYS = 1.0


@dataclass(frozen=True, eq=False)
class Sun:
    """Arrays of (site, step). Irradiance is in W/m²."""

    daylight_share: Floats
    """The part of the step, 0 to 1, for which the sun is up."""
    elevation_deg: Floats
    """At the middle of the step."""
    hour_angle_rad: Floats
    """At the middle of the step; 0 at solar noon."""
    cos_zenith: Floats
    cos_incidence: Floats
    extra_ghi: Floats
    """On a horizontal plane above the atmosphere."""
    clear_ghi: Floats
    clear_poa: Floats
    """On the plane of the array."""
    beam_gain: Floats
    """Beam irradiance on the array over that on the horizontal."""
    diffuse_gain: Floats
    """(site, 1): the share of the sky that the array sees."""
    season_rad: float
    """The angle of the year, 0 on 1 January."""

    @cached_property
    def lit(self) -> Mask:
        """Steps in which a plant can produce. Every forecast is zero elsewhere."""
        return self.daylight_share > 0

    @cached_property
    def high(self) -> Mask:
        """Steps with the sun more than 5° above the horizon."""
        return self.elevation_deg > _HIGH_SUN_DEG

    def plane_of_array(self, ghi: Floats, bhi: Floats) -> Floats:
        """Transpose global and beam horizontal irradiance onto the array."""
        return _transpose(ghi, bhi, self.beam_gain, self.diffuse_gain)


class Geometry:
    """Where the sites are and how they face. An unknown array is taken to face the equator."""

    def __init__(self, sites: Sequence[Site], blocks: Blocks | None = None) -> None:
        def column(values: Sequence[float]) -> Floats:
            return np.array(values, dtype=float).reshape(-1, 1, 1)

        self._blocks = blocks
        self._latitude = np.radians(column([site.latitude for site in sites]))
        self._longitude = np.radians(column([site.longitude for site in sites]))
        self._altitude_m = column([site.altitude for site in sites])
        self._tilt = np.radians(column([_tilt_deg(site) for site in sites]))
        self._azimuth = np.radians(column([_azimuth_deg(site) for site in sites]))

    def of_sites(self, sites: slice) -> Self:
        """That of one block."""
        part = copy.copy(self)
        vars(part).update(take(vars(self), sites), _blocks=None)
        return part

    def sun(self, day: Day) -> Sun:
        """The sun over the steps of a day."""
        return self.sun_over(day.starts_s.astype(float), day.step_s)

    def sun_over(self, starts_s: Floats, step_s: float) -> Sun:
        """The sun over intervals of `step_s` seconds that start at these Unix times."""
        if self._blocks:
            task = partial(Geometry.sun_over, starts_s=starts_s, step_s=step_s)
            return self._blocks.map(task, self)
        # An odd count puts one sample at the middle of the step.
        samples = int(step_s // _SAMPLE_S) | 1
        middle = samples // 2
        days = (starts_s[:, None] + step_s * (np.arange(samples) + 0.5) / samples) / SECONDS_PER_DAY
        day_of_year = days % _TROPICAL_YEAR_DAYS + _SEASON_OFFSET_DAYS
        declination = solarposition.declination_spencer71(day_of_year)
        solar_days = days + solarposition.equation_of_time_spencer71(day_of_year) / 1440
        at_greenwich = 2 * np.pi * (solar_days % 1)
        hour_angle = (at_greenwich[:, middle] + self._longitude[..., 0]) % (2 * np.pi) - np.pi

        # The unit vector to the sun, in components east, north and up.
        turned = np.cos(declination) * np.exp(1j * at_greenwich) * np.exp(1j * self._longitude)
        to_meridian, east = -turned.real, turned.imag
        north = np.cos(self._latitude) * np.sin(declination) - np.sin(self._latitude) * to_meridian
        up = np.sin(self._latitude) * np.sin(declination) + np.cos(self._latitude) * to_meridian
        facing = east * np.sin(self._azimuth) + north * np.cos(self._azimuth)
        incidence = np.maximum(up * np.cos(self._tilt) + facing * np.sin(self._tilt), 0) * (up > 0)
        elevation_deg = np.degrees(np.arcsin(np.clip(up, -1, 1)))
        cos_zenith = np.maximum(up, 0)

        extra_dni = irradiance.get_extra_radiation(day_of_year[:, 0])[:, None]
        clear_ghi, clear_dni = self._clear_sky(elevation_deg, extra_dni)
        ghi, bhi = clear_ghi.mean(-1), (clear_dni * cos_zenith).mean(-1)
        # The 1 W/m² keeps the gain finite while the sun touches the horizon.
        beam_gain = (clear_dni * incidence).mean(-1) / (bhi + 1.0)
        diffuse_gain = (1 + np.cos(self._tilt[..., 0])) / 2
        return Sun(
            daylight_share=(elevation_deg > _HORIZON_DEG).mean(-1),
            elevation_deg=elevation_deg[..., middle].copy(),
            hour_angle_rad=hour_angle,
            cos_zenith=cos_zenith.mean(-1),
            cos_incidence=incidence.mean(-1),
            extra_ghi=(extra_dni * cos_zenith).mean(-1),
            clear_ghi=ghi,
            clear_poa=_transpose(ghi, bhi, beam_gain, diffuse_gain),
            beam_gain=beam_gain,
            diffuse_gain=diffuse_gain,
            season_rad=float(2 * np.pi * (day_of_year[0, 0] - 1) / _TROPICAL_YEAR_DAYS),
        )

    def _clear_sky(self, elevation_deg: Floats, extra_dni: Floats) -> tuple[Floats, Floats]:
        """Global and direct normal irradiance after Ineichen and Perez (2002)."""
        risen, (ghi, dni) = elevation_deg > 0, np.zeros((2, *elevation_deg.shape))
        zenith_deg = np.minimum(90 - elevation_deg[risen], 89.99)
        altitude_m, pressure_pa, extra_dni = (
            np.broadcast_to(each, risen.shape)[risen]
            for each in (self._altitude_m, atmosphere.alt2pres(self._altitude_m), extra_dni)
        )
        airmass = atmosphere.get_absolute_airmass(
            atmosphere.get_relative_airmass(zenith_deg), pressure_pa
        )
        sky = clearsky.ineichen(zenith_deg, airmass, _LINKE_TURBIDITY, altitude_m, extra_dni)
        ghi[risen], dni[risen] = sky["ghi"], sky["dni"]
        return ghi, dni


def _transpose(ghi: Floats, bhi: Floats, beam_gain: Floats, diffuse_gain: Floats) -> Floats:
    """Beam, isotropic sky and ground reflection (Liu and Jordan, 1963)."""
    return bhi * beam_gain + (ghi - bhi) * diffuse_gain + ghi * _ALBEDO * (1 - diffuse_gain)


def _tilt_deg(site: Site) -> float:
    return min(0.7 * abs(site.latitude), 35.0) if site.tilt is None else site.tilt


def _azimuth_deg(site: Site) -> float:
    if site.azimuth is not None:
        return site.azimuth
    return 180.0 if site.latitude >= 0 else 0.0
