"""A learned correction to quantiles that are already a fair guess."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pvstream.base.arrays import Floats, Ints, State, find_names
from pvstream.base.randomness import Purpose, stream
from pvstream.model.features.matrix import Feature
from pvstream.model.marginals.calibration import Calibration
from pvstream.model.marginals.distribution import KNOTS, Marginals, median_and_spread
from pvstream.model.marginals.ensemble import MEMBERS, NetworkEnsemble, predict
from pvstream.model.marginals.replay_buffer import ReplayBuffer
from pvstream.model.marginals.scaler import Scaler

ROWS_PER_DAY = 400
_MOST_ROWS = 80_000
_BATCHES = 24
_BATCH_ROWS = 96
_TRUSTED_ROUNDS = 60
# On the scale of clear-day output. It keeps a very sure guess correctable.
_LEAST_SPREAD = 0.02
# Calibration leaves out twilight, whose errors are of another kind and hardly count.
_TELLING_RATIO, _ROWS_FOR_A_DAY = 0.1, 10


@dataclass(frozen=True, eq=False)
class Guess:
    """Rows of first guesses, with what a correction may go by."""

    knots: Floats
    """(row, knot), on the scale of clear-day output."""
    inputs: Floats
    """(row, input)."""
    group: Ints
    """(row,): which calibration applies."""


def correction_unit(knots: Floats) -> Floats:
    """(row,): the size in which corrections to a guess are measured."""
    return median_and_spread(knots)[1] + _LEAST_SPREAD


class QuantileCorrection:
    """Networks move each knot of a guess, and each group is recalibrated. It starts as none."""

    def __init__(self, inputs: Sequence[Feature], groups: int, seed: int) -> None:
        features = [Feature("constant", least_spread=1.0, noise=0.0), *inputs]
        self._names, self._seed = [feature.name for feature in features], seed
        self._noise = np.array([feature.noise for feature in features], np.float32)
        self._scaler = Scaler(features)
        self._buffer = ReplayBuffer(len(features) + KNOTS, ROWS_PER_DAY, _MOST_ROWS)
        self._networks = NetworkEnsemble(self._names, np.zeros(KNOTS), seed)
        self._calibrations = [Calibration() for _ in range(groups)]
        self._rounds = 0

    def of_sites(self, sites: slice) -> Self:
        """All that is needed to `predict`, which is the same for every block."""
        part = copy.copy(self)
        part._buffer = self._buffer.without_rows()
        return part

    def predict(self, guess: Guess) -> Floats:
        """(row, knot) quantiles, in order."""
        inputs = self._scaler.transform(_with_constant(guess.inputs))
        inputs[:, 0] = 1
        trust = min(self._rounds / _TRUSTED_ROUNDS, 1.0)
        shifts = predict(self._networks.weights, inputs, ordered=False)
        knots = np.sort(guess.knots + trust * correction_unit(guess.knots)[:, None] * shifts)
        for group in np.unique(guess.group).tolist():
            own = guess.group == group
            knots[own] = self._calibrations[group].apply(knots[own])
        return knots

    def learn(self, guess: Guess, ratio: Floats) -> None:
        """One round on a day's rows. Calibration sees them first, while they are still new."""
        predicted = Marginals(self.predict(guess)[None], np.full(1, np.inf, np.float32))
        levels = predicted.level_range(ratio[None])[:, 0]
        is_telling = median_and_spread(guess.knots)[0] > _TELLING_RATIO
        for group, calibration in enumerate(self._calibrations):
            own = (guess.group == group) & is_telling
            calibration.update(levels[:, own], min(own.sum() / _ROWS_FOR_A_DAY, 1.0))

        self._rounds += 1
        rng, width = stream(self._seed, Purpose.TRAINING, self._rounds), len(self._names)
        inputs = _with_constant(guess.inputs)
        misses = (ratio[:, None] - guess.knots) / correction_unit(guess.knots)[:, None]
        self._scaler.update(inputs)
        self._buffer.add(np.hstack([inputs, misses]), rng)
        shape = (_BATCHES, MEMBERS, _BATCH_ROWS)
        drawn = self._buffer.sample(math.prod(shape), rng)
        batches = self._scaler.transform(drawn[:, :width]).reshape(*shape, width)
        batches += rng.standard_normal(batches.shape[2:], np.float32) * self._noise
        batches[..., 0] = 1
        self._networks.train(batches, np.ones(width, bool), drawn[:, width:].reshape(*shape, -1))

    def get_state(self) -> State:
        return {
            "inputs": self._names,
            "scaler": self._scaler.get_state(),
            "buffer": self._buffer.get_state(),
            "networks": self._networks.get_state(),
            "calibrations": [calibration.get_state() for calibration in self._calibrations],
            "rounds": self._rounds,
        }

    def set_state(self, state: State) -> None:
        columns = find_names(self._names, state["inputs"])
        self._scaler.set_state(state["scaler"], columns)
        misses = len(state["inputs"]) + np.arange(KNOTS)
        self._buffer.set_state(state["buffer"], np.append(columns, misses))
        self._networks.set_state(state["networks"], columns)
        for calibration, stored in zip(self._calibrations, state["calibrations"], strict=True):
            calibration.set_state(stored)
        self._rounds = state["rounds"]


def _with_constant(inputs: Floats) -> Floats:
    return np.hstack([np.ones((len(inputs), 1), np.float32), inputs], dtype=np.float32)
