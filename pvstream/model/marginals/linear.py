"""The paper's linear quantile regression (Koenker and Bassett, 1978), learned online by river."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from river import linear_model, optim

from pvstream.base.arrays import Floats, Ints, State, rearrange
from pvstream.config import Config
from pvstream.model.features.matrix import Feature, FeatureMatrix
from pvstream.model.marginals.climatology import PRIOR_OFFSETS
from pvstream.model.marginals.distribution import KNOT_LEVELS, KNOTS
from pvstream.model.marginals.scaler import Scaler

_LEARNING_RATE = 0.001
_INTERCEPT_RATE = 0.005
_MOST_ROWS_PER_SITE = 16


class LinearRegressor:
    """One regression for each site and level, on what physics leaves unexplained."""

    most_rows: int | None = None

    def __init__(self, config: Config, columns: Sequence[Feature]) -> None:
        self._scaler = Scaler(columns)
        self._slopes = np.zeros((len(config.sites), KNOTS, len(columns)), np.float32)
        self._intercepts = np.zeros((len(config.sites), KNOTS), np.float32)

    def of_sites(self, sites: slice) -> Self:
        part = copy.copy(self)
        part._slopes, part._intercepts = self._slopes[sites], self._intercepts[sites]
        return part

    def predict(self, rows: FeatureMatrix) -> Floats:
        return np.sort(self._unsorted(rows, self._scaler.transform(rows.values)))

    def learn(self, rows: FeatureMatrix, ratio: Floats, is_new_day: bool) -> None:
        self._scaler.update(rows.values)
        inputs = self._scaler.transform(rows.values)
        errors = ratio[:, None] - self._unsorted(rows, inputs)
        used: list[Any] = np.flatnonzero(self._scaler.seen).tolist()
        for site, own in _by_site(rows):
            own = own[:: -(-len(own) // _MOST_ROWS_PER_SITE)]
            examples = [dict(zip(used, row, strict=True)) for row in inputs[own][:, used].tolist()]
            for knot, level in enumerate(KNOT_LEVELS.tolist()):
                # Descent from zero on the errors takes the very steps that descent from the
                # present weights would, so the weights can live here as plain arrays.
                change = linear_model.LinearRegression(
                    optimizer=optim.SGD(_LEARNING_RATE),
                    loss=optim.losses.Quantile(level),
                    intercept_lr=_INTERCEPT_RATE,
                )
                for example, error, weight in zip(
                    examples, errors[own, knot].tolist(), rows.scale[own].tolist(), strict=True
                ):
                    change.learn_one(example, error, weight)
                slopes = change.weights
                self._slopes[site, knot, used] += [slopes[column] for column in used]
                self._intercepts[site, knot] += change.intercept

    def get_state(self) -> State:
        return {
            "scaler": self._scaler.get_state(),
            "slopes": self._slopes.copy(),
            "intercepts": self._intercepts.copy(),
        }

    def set_state(self, state: State, stored_at: Ints, columns: Ints) -> None:
        self._scaler.set_state(state["scaler"], columns)
        self._slopes = rearrange(rearrange(state["slopes"], stored_at, 0), columns, 0, axis=2)
        self._intercepts = rearrange(state["intercepts"], stored_at, 0)

    def _unsorted(self, rows: FeatureMatrix, inputs: Floats) -> Floats:
        knots = rows.physical_ratio[:, None] + PRIOR_OFFSETS + self._intercepts[rows.site]
        for site, own in _by_site(rows):
            knots[own] += inputs[own] @ self._slopes[site].T
        return knots


def _by_site(rows: FeatureMatrix) -> list[tuple[int, Ints]]:
    order = np.argsort(rows.site, kind="stable")
    sites, starts = np.unique(rows.site[order], return_index=True)
    return list(zip(sites.tolist(), np.split(order, starts)[1:], strict=True))
