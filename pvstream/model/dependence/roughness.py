"""From the grid back to the steps, with the variation that the grid is too coarse to hold."""

import copy
import functools
from typing import Self

import numpy as np

from pvstream.base.arrays import Floats, Ints, State, rearrange
from pvstream.base.randomness import SiteStreams
from pvstream.solar.sun import Sun

_FORGETTING = 0.98
_PRIOR_CHANGES = 20.0
_MOST_FINE_SHARE = 0.9
# How long variation below the grid's scale lasts.
_FINE_MINUTES = 15.0


class Roughness:
    """The mean change of each site's normal score from one step to the next.

    Interpolation between nodes is too smooth. Draws get just enough fine noise to change as much
    as the measurements have, and keep unit variance.
    """

    def __init__(self, sites: int, step_s: int) -> None:
        self._fine_correlation = float(np.exp(-step_s / 60 / _FINE_MINUTES))
        self._prior_change = 0.6 * (step_s / 3600) ** 0.4
        self._sums = np.zeros((2, sites))

    def of_sites(self, sites: slice) -> Self:
        """That of one block."""
        part = copy.copy(self)
        part._sums = self._sums[:, sites]
        return part

    def update(self, scores: Floats, sun: Sun) -> None:
        """Learn from (site, step) normal scores."""
        change = np.abs(np.diff(np.where(sun.high, scores, np.nan)))
        # Ramps in power come from the steps with the most sun.
        weight = np.isfinite(change) * sun.clear_poa[:, 1:] / 1000
        today = np.stack([(np.nan_to_num(change) * weight).sum(1), weight.sum(1)])
        self._sums = np.where(today[1] > 0, _FORGETTING * self._sums + today, self._sums)

    def to_steps(
        self, nodes: Floats, within: Floats, weights: Floats, streams: SiteStreams
    ) -> Floats:
        """Turn (site, scenario, node) draws into (site, scenario, step) standard normal scores.

        `within` is each site's (node, node) correlation; `weights` interpolate to the steps.
        """
        spread = weights @ within
        variance = (spread * weights).sum(2)
        deviation = np.sqrt(np.where(variance > 0, variance, 1))
        neighbouring = (
            (spread[:, 1:] * weights[:, :-1]).sum(2) / deviation[:, 1:] / deviation[:, :-1]
        )
        both_lit = (variance[:, 1:] > 0) & (variance[:, :-1] > 0)
        smooth = (neighbouring * both_lit).sum(1) / np.maximum(both_lit.sum(1), 1)

        total, weight = self._sums
        change = (total + _PRIOR_CHANGES * self._prior_change) / (weight + _PRIOR_CHANGES)
        # For standard normal neighbours with correlation ρ, the mean change is 2 √((1 - ρ) / π).
        wanted = 1 - np.pi / 4 * change**2
        fine_share = (smooth - wanted) / np.maximum(smooth - self._fine_correlation, 1e-3)
        fine_share = np.clip(fine_share, 0, _MOST_FINE_SHARE).astype(np.float32)[:, None, None]

        scaled = weights * np.sqrt(1 - fine_share) / deviation[..., None]
        scores: Floats = nodes @ scaled.transpose(0, 2, 1)
        white = streams.normal(*scores.shape[1:])
        fine = white @ _autoregression(scores.shape[2], self._fine_correlation)
        fine *= np.sqrt(fine_share)
        scores += fine
        return scores

    def get_state(self) -> State:
        return {"sums": self._sums.copy()}

    def set_state(self, state: State, stored_at: Ints) -> None:
        self._sums = rearrange(state["sums"], stored_at, 0, axis=1)


@functools.cache
def _autoregression(steps: int, correlation: float) -> Floats:
    """The matrix that turns white noise into a standard normal autoregression."""
    lag = np.arange(steps) - np.arange(steps)[:, None]
    root = np.where(lag >= 0, correlation ** np.abs(lag), 0)
    root[1:] *= np.sqrt(1 - correlation**2)
    # Vanishing weights would be denormal numbers, which are very slow.
    return np.where(root < 1e-6, 0, root).astype(np.float32)
