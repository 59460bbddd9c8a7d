"""Whether power or radiation rises and sets with the sun, and is of the right size."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pvstream.base.arrays import Floats
from pvstream.config import Site
from pvstream.inputs.samples import split_source
from pvstream.solar.sun import Sun

# Capping a day at this share of its peak leaves its edges, which clouds and azimuth hardly move.
_EDGE_SHARE = 0.03
_ON_SHARE = 0.01
# Up to this share of capacity, or of full sun, a value that lasts in the dark is a sensor's offset.
_OFFSET_SHARE, _OFFSET_H = 0.02, 2.0
_FULL_SUN_W_M2 = 1000.0
_ENOUGH_KNOWN = 0.7
_BRIGHT_W_M2 = 100.0
_ENOUGH_DAYS = 5
# A clock that is wrong in summer or in winter only is wrong on this share of days at least.
_SHIFTED_DAYS = 0.35
_TOLERANCE_H = 0.4
_FEW_DAYS_TOLERANCE_H = 0.8
_WRONG_LENGTH_H = 1.5
_NIGHT_H = 3.0
_PEAK_SHARES = (0.01, 2.0)


class Suns(NamedTuple):
    """One day's sun as configured, in the other hemisphere, and with the arrays turned around."""

    actual: Sun
    mirrored: Sun
    turned: Sun
    step_h: float
    utc_offset_h: Floats
    """(site,): of the clock in which stamps without an offset are read."""


class _DayFit(NamedTuple):
    """For each site, how one day compares with the clear sky."""

    shift_h: Floats
    utc_offset_h: Floats
    extra_h: Floats
    """The hours with a value beyond those with sun."""
    mirrored_extra_h: Floats
    peak: Floats
    falls: Floats
    """The share of steps at which the value falls."""
    too_bright: Floats
    """The share of lit steps with more power than the array's direction allows."""
    turned_too_bright: Floats
    is_negative: Floats


class SunFit:
    """Compares one variable with the clear sky, day by day."""

    def __init__(self, name: str, sites: Sequence[Site]) -> None:
        self._name, self._variable, self._sites = name, split_source(name)[0], sites
        is_ghi = self._variable == "ghi"
        self._full = np.array([[_FULL_SUN_W_M2 if is_ghi else site.capacity] for site in sites])
        self._offset = np.zeros_like(self._full)
        self._days: list[Floats] = []

    def add(self, values: Floats, suns: Suns) -> None:
        """Take one day."""
        sun, step_h, known = suns.actual, suns.step_h, np.isfinite(values)
        shares = np.nan_to_num(values) / self._full
        by_day = shares * sun.lit
        is_negative = -by_day.min(1) > np.maximum(5 * by_day.max(1), _OFFSET_SHARE)
        shares = np.maximum(shares, 0)
        peak = shares.max(1)
        is_covered = known.sum(1) >= _ENOUGH_KNOWN * sun.lit.sum(1)
        in_the_dark = np.sort(shares * ~sun.lit)[:, -round(_OFFSET_H / step_h) :]
        is_offset = in_the_dark[:, -1:] < _OFFSET_SHARE
        self._offset = np.maximum(self._offset, in_the_dark[:, :1] * is_offset)
        above = np.maximum(shares - np.minimum(self._offset, peak[:, None] / 2), 0)
        # Under cloud an array gets its light as if it lay flat.
        clear = sun.clear_ghi if self._variable == "ghi" else sun.clear_ghi + sun.clear_poa
        phase = np.exp(1j * sun.hour_angle_rad)
        seen, expected = ((_edges(curve) * phase).sum(1) for curve in (above, clear))
        is_bright = sun.clear_ghi.max(1) > _BRIGHT_W_M2
        # Under a midnight sun, or with values all night, a day has no middle.
        has_middle = is_bright & (np.minimum(abs(seen), abs(expected)) * step_h > 2)
        hours, sunlit_h, mirrored_h = (
            _steps_on(curve) * step_h for curve in (above, sun.clear_ghi, suns.mirrored.clear_ghi)
        )
        fit = _DayFit(
            shift_h=np.where(has_middle, np.angle(seen * expected.conj()) * 12 / np.pi, np.nan),
            utc_offset_h=np.where(has_middle, suns.utc_offset_h, np.nan),
            extra_h=hours - sunlit_h,
            mirrored_extra_h=hours - mirrored_h,
            peak=np.where(is_bright, peak, np.nan),
            falls=(np.diff(values) < 0).mean(1),
            too_bright=_too_bright(shares, sun),
            turned_too_bright=_too_bright(shares, suns.turned),
            is_negative=is_negative.astype(float),
        )
        stats = np.where(is_covered & (peak > 0), fit, np.nan)
        stats[-1] = np.where(is_covered & is_bright, is_negative, np.nan)
        self._days.append(stats.astype(np.float32))

    def mismatches(self, skipped: Collection[str]) -> Iterator[tuple[str, str, str]]:
        """The site, the kind and the text of each disagreement."""
        for site, stats in zip(self._sites, np.stack(self._days, -1).swapaxes(0, 1), strict=True):
            if site.name not in skipped:
                fit = _DayFit._make(row[np.isfinite(row)] for row in stats)
                yield from ((site.name, *found) for found in self._of_site(site, fit).items())

    def _of_site(self, site: Site, fit: _DayFit) -> dict[str, str]:
        is_measured = self._variable == "power"
        section = "[observations]" if is_measured else "[weather]"
        if len(fit.is_negative) and fit.is_negative.mean() > 0.5:
            advice = "; if production counts as negative, set [observations] negate = true"
            return {"sign": "is negative by day" + advice * is_measured}
        if not len(fit.extra_h):
            return {}
        error_h, mirrored_error_h = abs(fit.extra_h).mean(), abs(fit.mirrored_extra_h).mean()
        extra_h = np.median(fit.extra_h)
        found = _shifts(fit, section, has_others=len(self._sites) > 1)
        if error_h > max(_WRONG_LENGTH_H, 2 * mirrored_error_h) and mirrored_error_h < _NIGHT_H:
            found["hemisphere"] = (
                f"has the day lengths of latitude {-site.latitude:g}, not {site.latitude:g}; "
                "check the hemisphere (north is positive)"
            )
        elif is_measured and extra_h > _NIGHT_H and np.median(fit.falls) > 0.1:
            found = {
                "battery": "goes on at night, and rises and falls. A battery behind the meter is "
                "a likely cause, or a column of something else; the panels' own power is needed"
            }
        elif extra_h > 2 * _NIGHT_H:
            total = "counter = true" if is_measured else "accumulated"
            found["night"] = f"goes on all night; if it is a running total, set {section} {total}"
        if self._variable == "ghi" or not len(fit.peak):
            return found
        share = np.quantile(fit.peak, 0.9)
        if not _PEAK_SHARES[0] < share < _PEAK_SHARES[1]:
            found["high" if share > 1 else "low"] = (
                f"peaks at {share:.3g} times the capacity of {site.capacity:g}; are W, "
                "kW or MW mixed up? Check it, and [observations] unit, capacity_unit "
                "and counter"
            )
        is_turned = fit.too_bright.mean() > max(0.03, 4 * fit.turned_too_bright.mean())
        if is_turned and site.azimuth is not None and not found:
            other = (site.azimuth + 180) % 360
            found["azimuth"] = (
                f"is that of a plant facing {_direction(other)}, but azimuth = {site.azimuth:g} "
                f"faces {_direction(site.azimuth)}: 0 is north and south is 180. If it was "
                f"counted from {'south' if site.latitude > 0 else 'the other side'}, "
                f"set azimuth = {other:g}"
            )
        return found


def _shifts(fit: _DayFit, section: str, *, has_others: bool) -> dict[str, str]:
    found = {}
    tolerance_h = _FEW_DAYS_TOLERANCE_H if len(fit.shift_h) < _ENOUGH_DAYS else _TOLERANCE_H
    for word, off_h in (("later", fit.shift_h), ("earlier", -fit.shift_h)):
        is_off = off_h > tolerance_h
        if not is_off.any() or is_off.mean() < _SHIFTED_DAYS:
            continue
        hours = np.median(off_h[is_off])
        causes = f"{section} timezone" + (" and label" if hours < 3.5 else "")
        found[word] = (
            f"comes {hours:.1f} h {word} than the sun on {is_off.sum():,} of "
            f"{len(off_h):,} days; check {causes}, and the longitude (east is positive)"
        )
        offset_h = fit.utc_offset_h[is_off]
        if offset_h.any() and np.median(abs(fit.shift_h[is_off] - offset_h)) < 0.75:
            found[word] += (
                f". If the stamps end in Z but are local time, set {section} ignore_offset = true"
            )
        if section == "[weather]" and word == "later" and 1 < hours < 3.5:
            found[word] += ". A mean since a bucket's start is late too; see [weather] running_mean"
        if has_others:
            found[word] += ". A site with a clock of its own takes `timezone` in its [[sites]]"
    return found


def _too_bright(shares: Floats, sun: Sun) -> Floats:
    # Bright clouds light an array from any side.
    most = np.maximum(sun.clear_poa, 0.6 * sun.clear_ghi) / _FULL_SUN_W_M2
    is_above = (shares > 1.1 * most + _OFFSET_SHARE) & sun.lit
    return np.asarray(is_above.sum(1) / np.maximum(sun.lit.sum(1), 1))


def _direction(azimuth: float) -> str:
    return ("north", "east", "south", "west")[round(azimuth / 90) % 4]


def _edges(curve: Floats) -> Floats:
    cap = np.maximum(_EDGE_SHARE * curve.max(1, keepdims=True), 1e-30)
    return np.asarray(np.minimum(curve / cap, 1))


def _steps_on(curve: Floats) -> Floats:
    return np.asarray((curve > _ON_SHARE * curve.max(1, keepdims=True)).sum(1), float)
