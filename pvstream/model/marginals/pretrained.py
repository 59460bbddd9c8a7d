"""What to expect of a plant that is hardly known, and how to hand over to what is learned of it.

The weights are trained on simulated plants alone, by `python -m benchmarks.pretrain`.
"""

import functools
from collections.abc import Sequence
from importlib import resources

import numpy as np

from pvstream.base.arrays import Floats, State, find_names
from pvstream.model.marginals.distribution import KNOT_LEVELS
from pvstream.model.marginals.ensemble import predict

WEIGHTS_FILE = "pretrained.npz"

_SHARES = np.linspace(0, 1, 6)
# Log-odds: against the network at the start, and for each day's worth of relative loss.
_FIRST_DOUBT, _EVIDENCE_RATE = 3.0, 4.0
# A day's loss is set against a typical day's, on the scale of clear-day output.
_TYPICAL_LOSS, _MOST_RELATIVE_LOSS = 0.04, 1.0
_FORGETTING = 0.99


class PretrainedModel:
    """Small networks on the inputs that every plant has. They never change."""

    def __init__(self, columns: Sequence[str]) -> None:
        self._stored = _load()
        self._columns = find_names(self._stored["inputs"].tolist(), columns)

    def predict(self, values: Floats) -> Floats:
        """(row, knot) quantiles from rows of all the features."""
        return predict(
            self._stored["weights"], standardised(values[:, self._columns], self._stored)
        )


def standardised(values: Floats, moments: State) -> Floats:
    """Rows as the networks take them, behind a constant input. What is missing is average."""
    scores = np.nan_to_num(np.clip((values - moments["mean"]) / moments["deviation"], -4, 4))
    return np.hstack([np.ones((len(values), 1)), scores], dtype=np.float32)


class Handover:
    """The network's share of the forecast, by how each share did on days not yet learned."""

    def __init__(self) -> None:
        self.losses = np.zeros(len(_SHARES))

    @property
    def share(self) -> float:
        """From 0 to 1."""
        odds = -_FIRST_DOUBT * _SHARES - _EVIDENCE_RATE * self.losses
        weights = np.exp(odds - odds.max())
        return float(weights @ _SHARES / weights.sum())

    def update(
        self, pretrained: Floats, learned: Floats, ratio: Floats, scale: Floats, rounds: int
    ) -> None:
        """Judge (row, knot) forecasts against what was measured."""
        blends = pretrained + _SHARES[:, None, None] * (learned - pretrained)
        miss = ratio[:, None] - np.maximum(blends, 0)
        loss = (miss * (KNOT_LEVELS - (miss < 0))) @ np.gradient(KNOT_LEVELS) @ scale
        relative = np.minimum(
            (loss - loss.min()) / (_TYPICAL_LOSS * scale.sum()), _MOST_RELATIVE_LOSS
        )
        # A young network changes quickly, so its first days say little of it now.
        self.losses = min(rounds / (rounds + 3), _FORGETTING) * self.losses + relative

    def trust_network(self) -> None:
        """Start from the network alone."""
        self.losses = 5 * (1 - _SHARES)


@functools.cache
def _load() -> State:
    with resources.files(__package__).joinpath(WEIGHTS_FILE).open("rb") as file:
        stored = dict(np.load(file))
    return stored | {"weights": stored["weights"].astype(np.float32)}
