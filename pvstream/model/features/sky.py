"""What the weather forecast says of the light on each array, from whichever variables it has."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from pvlib import irradiance

from pvstream.base.arrays import Floats, Mask
from pvstream.solar.sun import Sun

# Output as a share of capacity for each kW/m² on the array, before anything is learned.
TYPICAL_YIELD = 0.85
# No plant exceeds its stated capacity by this much.
NEVER_SHARE = 10.0

_NEVER_W_M2 = 2000.0
_ENOUGH_COVERED = 0.8
_RISEN_W_M2 = 30.0
_MAX_INDEX = 1.5
# Added above and below the line, it pulls the clear-sky index to a middling value at the horizon.
_HORIZON_W_M2 = 20.0
_MIDDLING_INDEX = 0.7


@dataclass(frozen=True, eq=False)
class Sky:
    """Arrays of (site, step), NaN at sites without usable weather."""

    has_weather: Mask
    """(site,)"""
    is_dark: Mask
    """(site,): the forecast radiation is zero all day although the sun rises."""
    ghi: Floats
    bhi: Floats
    """Global and beam irradiance on the horizontal in W/m², as forecast or inferred."""
    clear_sky_index: Floats
    beam_share: Floats
    physical_share: Floats
    """Output as a share of capacity, from physics alone."""
    vendor_share: Floats
    """`forecast_power` as a share of capacity; NaN where there is none."""


def read_sky(values: Mapping[str, Floats], sun: Sun, capacities: Floats) -> Sky:
    """Transpose the forecast radiation, or infer it from a vendor's power or the cloud cover."""
    nothing = np.full(sun.clear_ghi.shape, np.nan)
    ghi = values.get("ghi", nothing)
    vendor = values.get("forecast_power", nothing) / capacities[:, None]
    has_neither = (np.isnan(ghi) & np.isnan(vendor)).all(1, keepdims=True)
    if "cloud_cover" in values and has_neither.any():
        ghi = np.where(has_neither, _under_clouds(values["cloud_cover"], sun), ghi)
    ghi, ghi_is_dark = _usable(ghi, sun, _NEVER_W_M2)
    vendor, vendor_is_dark = _usable(vendor, sun, NEVER_SHARE)

    implied = _index(vendor * 1000 / TYPICAL_YIELD, sun.clear_poa)
    index = np.where(np.isfinite(ghi), _index(ghi, sun.clear_ghi), implied)
    covered = (np.isfinite(index) * sun.daylight_share).sum(1)
    has_weather = covered >= _ENOUGH_COVERED * sun.daylight_share.sum(1)
    index = _bridge_gaps(index, has_weather)

    only_vendor = np.isnan(ghi) & np.isfinite(vendor)
    ghi = np.where(np.isfinite(ghi), ghi, index * sun.clear_ghi)
    ghi = np.where(has_weather[:, None], np.minimum(ghi, sun.extra_ghi + _RISEN_W_M2), np.nan)
    bhi = _beam(values, ghi, sun)
    physical = TYPICAL_YIELD * sun.plane_of_array(ghi, bhi) / 1000
    return Sky(
        has_weather=has_weather,
        is_dark=(ghi_is_dark | vendor_is_dark) & ~has_weather,
        ghi=ghi,
        bhi=bhi,
        clear_sky_index=index,
        beam_share=bhi / (ghi + _HORIZON_W_M2),
        physical_share=np.where(only_vendor & has_weather[:, None], vendor, physical),
        vendor_share=vendor,
    )


def _under_clouds(cover_percent: Floats, sun: Sun) -> Floats:
    """Global irradiance after Kasten and Czeplak (1980). A cover of 9 oktas is a hidden sky."""
    cover = np.where(np.abs(cover_percent - 50) <= 70, cover_percent / 100, np.nan).clip(0, 1)
    return np.asarray(sun.clear_ghi * (1 - 0.75 * cover**3.4))


def _usable(values: Floats, sun: Sun, most: float) -> tuple[Floats, Mask]:
    """The values without wild ones and those of a feed gone dark, and the sites where it has."""
    values = np.where(np.abs(values) <= most, values, np.nan)
    under_sun = np.isfinite(values) & (sun.clear_ghi > _RISEN_W_M2)
    is_dark = np.asarray(under_sun.any(1) & ~(values > 0).any(1))
    return np.where(is_dark[:, None], np.nan, np.maximum(values, 0)), is_dark


def _index(irradiance_w_m2: Floats, clear_w_m2: Floats) -> Floats:
    index = (irradiance_w_m2 + _MIDDLING_INDEX * _HORIZON_W_M2) / (clear_w_m2 + _HORIZON_W_M2)
    return np.minimum(index, _MAX_INDEX)


def _bridge_gaps(index: Floats, has_weather: Mask) -> Floats:
    index = np.where(has_weather[:, None], index, np.nan)
    known = np.isfinite(index)
    steps = np.arange(index.shape[1])
    for site in np.flatnonzero(known.any(1) & ~known.all(1)):
        index[site] = np.interp(steps, steps[known[site]], index[site, known[site]])
    return index


def _beam(values: Mapping[str, Floats], ghi: Floats, sun: Sun) -> Floats:
    """Beam irradiance on the horizontal: as forecast, else after Erbs et al. (1982)."""
    day_of_year = sun.season_rad / (2 * np.pi) * 365 + 1
    bhi = ghi - irradiance.erbs(ghi, np.degrees(np.arccos(sun.cos_zenith)), day_of_year)["dhi"]
    nothing = np.full(ghi.shape, np.nan)
    for given in (
        values.get("dni", nothing) * sun.cos_zenith,
        ghi - values.get("dhi", nothing),
        values.get("bhi", nothing),
    ):
        bhi = np.where(np.isfinite(given), given, bhi)
    return np.asarray(np.clip(bhi, 0, np.minimum(ghi, sun.extra_ghi)))
