"""Several weather sources as one, with weights learned from their recent errors.

The weights are those of the best linear combination (Bates and Granger, 1969), kept positive. They
are solved anew for the sources that a site has that day, so a late or dead one is not missed.
"""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import nnls

from pvstream.base.arrays import Floats, Ints, Mask, State, rearrange
from pvstream.model.features.recent import clear_scale
from pvstream.model.features.sky import Sky, read_sky
from pvstream.solar.sun import Sun

DISAGREEMENT = "@disagreement"
"""The blend's own variable: how far its sources differ, on the scale of clear-day output."""

_FORGETTING = 0.99
# A source with no record counts as this much worse than the worst, for this many days' worth.
_NEWCOMER_VARIANCE, _PRIOR_DAYS, _PRIOR_CORRELATION = 1.5, 2.0, 0.7
# Of a source's own variance. Sources are much alike, and weights would swing without it.
_RIDGE = 0.03
# With this a source of no weight still fills the steps and variables that the others lack.
_LEAST_WEIGHT = 1e-4
_BEAM_VARIABLES = {"dni", "dhi", "bhi"}

_Values = Mapping[str, Floats]


def by_source(values: _Values) -> dict[str, dict[str, Floats]]:
    """Variables such as `ghi@icon` as each source's own. The source of a plain name is "".

    >>> by_source({"ghi@icon": 1, "ghi": 2})
    {'': {'ghi': 2}, 'icon': {'ghi': 1}}
    """
    sources: dict[str, dict[str, Floats]] = {}
    for name, own in values.items():
        variable, _, source = name.partition("@")
        sources.setdefault(source, {})[variable] = own
    return dict(sorted(sources.items()))


class SourceBlend:
    """Keeps each source's scale against the measurements, and the covariance of their errors."""

    def __init__(self, sites: int) -> None:
        self._names: list[str] = []
        self._last_days: dict[str, str] = {}
        # Forgotten sums: (measured, forecast) of each site and source, and the errors' products.
        self._of_sites, self._of_sources = np.zeros((2, sites)), np.zeros((2, 0))
        self._products, self._days = np.zeros((2, 0, 0))

    def blend(self, values: _Values, sun: Sun, capacities: Floats) -> dict[str, Floats]:
        """Plain variables from those of any number of sources."""
        sources = by_source(values)
        if not any(sources):
            return dict(values)
        skies = [read_sky(own, sun, capacities) for own in sources.values()]
        has_weather = np.array([sky.has_weather for sky in skies])
        weights = np.zeros(has_weather.shape)
        covariance = self._covariance(list(sources))
        patterns, pattern = np.unique(has_weather, axis=1, return_inverse=True)
        for number, present in enumerate(patterns.T):
            weights[:, pattern.ravel() == number] = _best_weights(covariance, present)[:, None]
        weights = (weights + _LEAST_WEIGHT)[..., None]

        def mean(layers: list[Floats | None]) -> Floats:
            stack = np.array([np.full(sun.lit.shape, np.nan) if x is None else x for x in layers])
            weight = weights * np.isfinite(stack)
            total = weight.sum(0)
            return np.asarray(
                (np.nan_to_num(stack) * weight).sum(0) / np.where(total, total, np.nan)
            )

        variables = {variable for own in sources.values() for variable in own}
        blended = {name: mean([own.get(name) for own in sources.values()]) for name in variables}
        scales = self._scales(list(sources))
        light = [_light(*each) for each in zip(skies, scales, strict=True)]
        ghi, bhi, share = (mean([own[index] for own in light]) for index in range(3))
        covered = np.asarray(has_weather.any(0))[:, None]
        for name in _BEAM_VARIABLES & variables:
            del blended[name]
            blended["bhi"] = bhi
        for name, whole in ("ghi", ghi), ("forecast_power", share * capacities[:, None]):
            if name in variables:
                blended[name] = np.where(covered, whole, blended[name])
        if len(sources) > 1:
            spread = np.sqrt(mean([(own[2] - share) ** 2 for own in light])) / clear_scale(sun)
            blended[DISAGREEMENT] = np.where(has_weather.sum(0)[:, None] > 1, spread, np.nan)
        return {name: own.astype(np.float32) for name, own in sorted(blended.items())}

    def learn(self, date: dt.date, sources: Mapping[str, Sky], sun: Sun, share: Floats) -> None:
        """Learn a day from its (site, step) measurements, as shares of capacity."""
        self._add_sources([name for name in sources if name not in self._names])
        forecast = np.full((len(self._names), *share.shape), np.nan)
        for name, sky in sources.items():
            forecast[self._names.index(name)] = _light(sky, 1.0)[2]
            if sky.has_weather.any():
                self._last_days[name] = max(date.isoformat(), self._last_days.get(name, ""))
        known = np.isfinite(forecast) & np.isfinite(share) & sun.high
        if not known.any():
            return
        forecast, measured = np.where(known, forecast, 0), np.where(known, share, 0)
        self._of_sites *= _FORGETTING
        self._of_sites += np.array([measured.sum((0, 2)), forecast.sum((0, 2))]) / len(sources)
        # A plant's own yield is no source's error, and neither is a source's steady bias.
        forecast *= np.divide(*(self._of_sites + 1.0))[:, None]
        present = known.any((1, 2))
        self._of_sources[:, present] *= _FORGETTING
        self._of_sources += [measured.sum((1, 2)), forecast.sum((1, 2))]
        errors = (measured - self._gains()[:, None, None] * forecast).reshape(len(known), -1)
        counted = known.reshape(len(known), -1).astype(float)
        together = np.outer(present, present)
        self._products[together] *= _FORGETTING
        self._days[together] *= _FORGETTING
        self._products += errors @ errors.T / known.any(0).sum()
        self._days += counted @ counted.T / known.any(0).sum()

    def summary(self) -> dict[str, dict[str, Any]]:
        """JSON: each source's `last_day`, `weight` and `error`, if any source has a name."""
        if not any(self._names):
            return {}
        newest = max(self._last_days.values(), default=None)
        present = np.array([self._last_days.get(name) == newest for name in self._names])
        weights = _best_weights(self._covariance(self._names), present)
        sums, days = np.diag(self._products).tolist(), np.diag(self._days).tolist()
        return {
            name: {
                "last_day": self._last_days.get(name),
                "weight": float(weights[at]),
                "error": (sums[at] / days[at]) ** 0.5 if days[at] else None,
            }
            for at, name in enumerate(self._names)
        }

    def get_state(self) -> State:
        return {
            "names": list(self._names),
            "last_days": dict(self._last_days),
            "of_sites": self._of_sites.copy(),
            "of_sources": self._of_sources.copy(),
            "errors": np.stack([self._products, self._days]),
        }

    def set_state(self, state: State, stored_at: Ints) -> None:
        self._names, self._last_days = list(state["names"]), dict(state["last_days"])
        self._of_sites = rearrange(state["of_sites"], stored_at, 0, axis=1)
        self._of_sources = state["of_sources"].copy()
        self._products, self._days = state["errors"].copy()

    def _add_sources(self, names: list[str]) -> None:
        self._names += names
        self._of_sources = np.pad(self._of_sources, ((0, 0), (0, len(names))))
        self._products, self._days = (
            np.pad(m, (0, len(names))) for m in (self._products, self._days)
        )

    def _places(self, names: list[str]) -> Ints:
        """A source that is not known yet gets the place after the last."""
        known = {name: place for place, name in enumerate(self._names)}
        return np.array([known.get(name, len(known)) for name in names])

    def _gains(self) -> Floats:
        return np.asarray(np.clip(np.divide(*(self._of_sources + 5.0)), 0.25, 4))

    def _scales(self, names: list[str]) -> Floats:
        """What puts each source on the scale that the blend has when all are there."""
        if not self._names:
            return np.ones(len(names))
        everyone = np.ones(len(self._names), bool)
        usual = _best_weights(self._covariance(self._names), everyone) @ self._gains()
        return np.asarray(np.append(self._gains() / usual, 1)[self._places(names)])

    def _covariance(self, names: list[str]) -> Floats:
        among = np.ix_(self._places(names), self._places(names))
        products, days = (np.pad(each, (0, 1))[among] for each in (self._products, self._days))
        own, own_days = np.diag(products), np.diag(days)
        worst = max((own / np.maximum(own_days, 1e-9)).max(), 1e-6)
        doubt = _PRIOR_DAYS * np.exp(-own_days / _PRIOR_DAYS)
        deviation = np.sqrt((own + doubt * _NEWCOMER_VARIANCE * worst) / (own_days + doubt) + 1e-9)
        measured = products / np.maximum(days, 1e-9) / np.outer(deviation, deviation)
        correlation = (days * measured + _PRIOR_DAYS * _PRIOR_CORRELATION) / (days + _PRIOR_DAYS)
        correlation = np.clip(correlation, -1, 1)
        np.fill_diagonal(correlation, 1 + _RIDGE)
        return np.asarray(correlation * np.outer(deviation, deviation))


def _best_weights(covariance: Floats, present: Mask) -> Floats:
    """The weights of least variance that are not negative, add up to 1, and are 0 where absent."""
    weights = np.zeros(len(present))
    if present.any():
        values, vectors = np.linalg.eigh(covariance[np.ix_(present, present)])
        root = np.sqrt(np.maximum(values / values[-1], 1e-4))
        found, _ = nnls(root[:, None] * vectors.T, vectors.sum(0) / root)
        weights[present] = found / found.sum()
    return weights


def _light(sky: Sky, scale: float) -> tuple[Floats, Floats, Floats]:
    """A source's global and beam irradiance, and its power, whichever of them it gives."""
    power = np.where(np.isfinite(sky.vendor_share), sky.vendor_share, sky.physical_share)
    return (
        scale * sky.ghi,
        scale * sky.bhi,
        np.where(sky.has_weather[:, None], scale * power, np.nan),
    )
