"""Whether power or radiation rises and sets with the sun, and is of the right size."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pvstream.base.arrays import Floats
from pvstream.config import Site
from pvstream.inputs.names import quote_some
from pvstream.solar.sun import Sun

# Capping a day at this share of its peak leaves its edges, which clouds and azimuth hardly move.
_EDGE_SHARE = 0.03
_ON_SHARE = 0.01
_ENOUGH_KNOWN = 0.7
_BRIGHT_W_M2 = 100.0
_ENOUGH_DAYS = 5
# A clock that is wrong in summer or in winter only is wrong on this share of days at least.
_SHIFTED_DAYS = 0.35
_TOLERANCE_H = 0.4
_FEW_DAYS_TOLERANCE_H = 0.8
_WRONG_LENGTH_H = 1.5
_PEAK_SHARES = (0.01, 2.0)


@dataclass
class ClearSkyCheck:
    """Compares one variable with the clear sky, day by day."""

    variable: str
    sites: Sequence[Site]
    _days: list[Floats] = field(default_factory=list)

    def add(self, values: Floats, sun: Sun, mirrored: Sun, step_h: float) -> None:
        """Take one day. `mirrored` is its sun at the same latitudes in the other hemisphere."""
        known = np.isfinite(values)
        values = np.maximum(np.nan_to_num(values), 0)
        peak = values.max(1)
        is_usable = (known.sum(1) >= _ENOUGH_KNOWN * sun.lit.sum(1)) & (peak > 0)
        # Under cloud an array gets its light as if it lay flat.
        clear = sun.clear_ghi if self.variable == "ghi" else sun.clear_ghi + sun.clear_poa
        phase = np.exp(1j * sun.hour_angle_rad)
        seen, expected = ((_edges(curve) * phase).sum(1) for curve in (values, clear))
        is_bright = sun.clear_ghi.max(1) > _BRIGHT_W_M2
        # Under a midnight sun, or with values all night, a day has no middle.
        has_middle = is_bright & (np.minimum(abs(seen), abs(expected)) * step_h > 2)
        shift_h = np.where(has_middle, np.angle(seen * expected.conj()) * 12 / np.pi, np.nan)
        hours, sunlit_h, mirrored_h = (
            _steps_on(curve) * step_h for curve in (values, sun.clear_ghi, mirrored.clear_ghi)
        )
        bright_peak = np.where(is_bright, peak, np.nan)
        extra_h = hours - sunlit_h
        stats = np.stack([shift_h, abs(extra_h), abs(hours - mirrored_h), bright_peak, extra_h])
        self._days.append(np.where(is_usable, stats, np.nan).astype(np.float32))

    def warnings(self) -> Iterator[str]:
        """One warning for each kind of disagreement, with the sites that show it."""
        if not self._days:
            return
        found: dict[str, tuple[str, list[str]]] = {}
        for site, stats in zip(self.sites, np.stack(self._days, -1).swapaxes(0, 1), strict=True):
            for kind, text in self._mismatches(site, stats).items():
                found.setdefault(kind, (text, []))[1].append(site.name)
        for text, names in found.values():
            others = f" (likewise at {quote_some(names[1:])})" if names[1:] else ""
            yield f"{self.variable} at {names[0]!r} {text}{others}"

    def _mismatches(self, site: Site, stats: Floats) -> dict[str, str]:
        """The text of each kind of disagreement that a site's (statistic, day) values show."""
        shift_h, error_h, mirrored_error_h, peak, extra_h = (row[np.isfinite(row)] for row in stats)
        found = {}
        section = "[observations]" if self.variable == "power" else "[weather]"
        few = len(shift_h) < _ENOUGH_DAYS
        tolerance_h = _FEW_DAYS_TOLERANCE_H if few else _TOLERANCE_H
        for word, off_h in (("later", shift_h), ("earlier", -shift_h)):
            is_off = off_h > tolerance_h
            if is_off.any() and is_off.mean() >= _SHIFTED_DAYS:
                hours = np.median(off_h[is_off])
                causes = f"{section} timezone" + (" and label" if hours < 3.5 else "")
                found[word] = (
                    f"comes {hours:.1f} h {word} than the sun on {is_off.sum():,} of "
                    f"{len(off_h):,} days; check {causes}, and the longitude (east is positive)"
                )
        if len(error_h) and error_h.mean() > max(_WRONG_LENGTH_H, 2 * mirrored_error_h.mean()):
            found["hemisphere"] = (
                f"has the day lengths of latitude {-site.latitude:g}, not {site.latitude:g}; "
                "check the hemisphere (north is positive)"
            )
        elif len(extra_h) and np.median(extra_h) > 6:
            total = "counter = true" if self.variable == "power" else "accumulated"
            found["night"] = f"goes on all night; if it is a running total, set {section} {total}"
        if len(peak) and self.variable != "ghi":
            share = np.quantile(peak, 0.9) / site.capacity
            if not _PEAK_SHARES[0] < share < _PEAK_SHARES[1]:
                found["high" if share > 1 else "low"] = (
                    f"peaks at {share:.3g} times the capacity of {site.capacity:g}; are W, "
                    "kW or MW mixed up? Check it, and [observations] unit, capacity_unit "
                    "and counter"
                )
        return found


def _edges(curve: Floats) -> Floats:
    cap = np.maximum(_EDGE_SHARE * curve.max(1, keepdims=True), 1e-30)
    return np.asarray(np.minimum(curve / cap, 1))


def _steps_on(curve: Floats) -> Floats:
    return np.asarray((curve > _ON_SHARE * curve.max(1, keepdims=True)).sum(1), float)
