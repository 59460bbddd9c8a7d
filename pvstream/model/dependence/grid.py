"""The daylight grid, on which days of any length have the same dimensions."""

import numpy as np

from pvstream.base.arrays import Floats
from pvstream.solar.sun import Sun

NODES = 15


class DaylightGrid:
    """15 nodes from a site's first lit step to its last, spaced evenly in daylight elapsed.

    Night takes no room on it, so it serves a day that straddles a night, or has none.
    """

    def __init__(self, sun: Sun) -> None:
        self._lit = sun.lit
        elapsed = sun.daylight_share.cumsum(1) - sun.daylight_share / 2
        first = np.where(self._lit, elapsed, elapsed[:, -1:]).min(1, keepdims=True)
        last = np.where(self._lit, elapsed, 0).max(1, keepdims=True)
        span = last - first
        self._nodes_per_step = (NODES - 1) / np.maximum(span, 1 / NODES)
        position = np.where(span > 0, (elapsed - first) * self._nodes_per_step, (NODES - 1) / 2)
        self._distance = np.abs(position[..., None] - np.arange(NODES)).astype(np.float32)

    def to_nodes(self, scores: Floats) -> Floats:
        """Interpolate (site, step) scores to (site, node); average where steps are the finer.

        A node is NaN when most of what it would rest on is missing.
        """
        reach = np.maximum(self._nodes_per_step, 1)[..., None]
        weights = np.maximum(1 - self._distance / reach, 0) * self._lit[..., None]
        known = np.isfinite(scores)
        total = np.einsum("st,stn->sn", np.where(known, scores, 0), weights)
        weight = np.einsum("st,stn->sn", known, weights)
        return np.where(weight > 0.5 * weights.sum(1), total / np.maximum(weight, 1e-12), np.nan)

    def step_weights(self) -> Floats:
        """(site, step, node): linear interpolation from the nodes back to the steps."""
        return np.where(self._lit[..., None], np.maximum(1 - self._distance, 0), 0)
