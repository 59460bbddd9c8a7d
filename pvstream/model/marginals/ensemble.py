"""A few small neural networks trained side by side on the pinball loss, in NumPy."""

from collections.abc import Sequence

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask, State
from pvstream.base.randomness import Purpose, stream
from pvstream.model.marginals.distribution import KNOT_LEVELS, KNOTS

MEMBERS = 4
_HIDDEN = 32
# Sets the size of the first weights. Were it the real number, adding an input would change them.
_TYPICAL_INPUTS = 52

_LEARNING_RATE = 0.003
_WEIGHT_DECAY = 0.3
_MOMENTUM = 0.9
_SQUARES_MEMORY = 0.99
_AVERAGING = 0.96

_PREDICT_ROWS = 2048


class NetworkEnsemble:
    """Two hidden layers each, trained by AdamW (Loshchilov and Hutter, 2019).

    At this size the cost is in the number of array operations. So all weights are rows of one
    (member, row, unit) array, layer after layer, and there are no biases: the first input is always
    1, and the first unit of each hidden layer passes it on. Predictions use a running average of
    the weights.
    """

    def __init__(self, inputs: Sequence[str], first_guess: Floats, seed: int) -> None:
        def draw(name: str, rows: int) -> Floats:
            rng = stream(seed, Purpose.INITIAL_WEIGHTS, name=name)
            return rng.standard_normal((MEMBERS, rows, _HIDDEN), np.float32)

        weights = np.hstack([*(draw(name, 1) for name in inputs), draw("", 2 * _HIDDEN)])
        for layer, width in zip(_layers(weights), (_TYPICAL_INPUTS, _HIDDEN), strict=False):
            layer /= np.sqrt(width)
            layer[:, 0] = layer[:, :, 0] = 0
            layer[:, 0, 0] = 1
        weights[:, -_HIDDEN:] = 0
        weights[:, -_HIDDEN, :KNOTS] = first_guess
        # The weights, their running average, and the optimiser's two moments.
        self._arrays = np.stack([weights, weights, 0 * weights, 0 * weights])
        self._steps = 0

    @property
    def weights(self) -> Floats:
        """(member, row, unit): all that `predict` needs."""
        return np.asarray(self._arrays[1])

    def train(self, inputs: Floats, used: Mask, targets: Floats) -> None:
        """One step for each batch of (batch, member, row, input), which has the `used` inputs.

        `targets` has a last axis of one, or of a target for each knot. The weights of a variable
        that has never come wait unchanged for it.
        """
        rows = np.concatenate([np.flatnonzero(used), len(used) + np.arange(2 * _HIDDEN)])
        arrays = self._arrays.take(rows, axis=2)
        gradient, rate, decay = np.zeros((3, *arrays.shape[1:]), np.float32)
        for layer in _layers(decay):
            layer[:, 1:] = _LEARNING_RATE * _WEIGHT_DECAY
        rate += _LEARNING_RATE
        rate[:, :-_HIDDEN, 0] = 0
        layers, gradients, kept = _layers(arrays[0]), _layers(gradient), 1 - decay
        # Whole arrays, as NumPy is several times slower against a scalar or a short row.
        zeros = np.zeros((*inputs.shape[1:3], _HIDDEN), np.float32)
        levels = np.tile(KNOT_LEVELS.astype(np.float32), (*inputs.shape[1:3], 1))

        for batch, target in zip(inputs, targets, strict=True):
            *hidden, knots = _forward(layers, batch, zeros)
            back = (knots > target).astype(np.float32)
            back -= levels
            for index in (2, 1):
                below = hidden[index - 1]
                np.matmul(below.mT, back, out=gradients[index])
                back = back @ layers[index].mT.copy()
                back *= (below > 0).astype(np.float32)
            np.matmul(batch.mT, back, out=gradients[0])
            self._step(arrays, gradient, rate, kept)
        # Weights of dead units decay for ever, and denormal numbers are very slow.
        arrays *= np.abs(arrays) > 1e-12
        self._arrays[:, :, rows] = arrays

    def get_state(self) -> State:
        return {"arrays": self._arrays.copy(), "steps": self._steps}

    def set_state(self, state: State, inputs: Ints) -> None:
        """Input i was the stored input `inputs[i]`. One at -1 starts with no effect."""
        stored, kept = state["arrays"], np.flatnonzero(inputs >= 0)
        self._arrays[:, :, np.flatnonzero(inputs < 0)] = 0
        self._arrays[:, :, kept] = stored[:, :, inputs[kept]]
        self._arrays[:, :, -2 * _HIDDEN :] = stored[:, :, -2 * _HIDDEN :]
        self._steps = state["steps"]

    def _step(self, arrays: Floats, gradient: Floats, rate: Floats, kept: Floats) -> None:
        weights, average, momentum, squares = arrays
        self._steps += 1
        # The moments are kept as sums; `unbiased` turns them into means.
        momentum *= _MOMENTUM
        momentum += gradient
        squares *= _SQUARES_MEMORY
        squares += gradient * gradient
        unbiased = (1 - _MOMENTUM) / (1 - _MOMENTUM**self._steps)
        unbiased *= ((1 - _SQUARES_MEMORY**self._steps) / (1 - _SQUARES_MEMORY)) ** 0.5
        weights *= kept
        weights -= unbiased * rate * momentum / (np.sqrt(squares) + 1e-3)
        average += max(1 - _AVERAGING, 4 / (4 + self._steps)) * (weights - average)


def predict(weights: Floats, inputs: Floats, ordered: bool = True) -> Floats:
    """(row, knot): the mean of the members' outputs, each first sorted if `ordered`."""
    layers, knots = _layers(weights), np.empty((len(inputs), KNOTS), np.float32)
    for start in range(0, len(inputs), _PREDICT_ROWS):
        part = slice(start, start + _PREDICT_ROWS)
        outputs = _forward(layers, inputs[part], np.float32(0))[-1]
        knots[part] = (np.sort(outputs) if ordered else outputs).mean(0)
    return knots


def _layers(weights: Floats) -> list[Floats]:
    """Views of the three layers' (member, input, output) matrices."""
    first, second = weights[:, : -2 * _HIDDEN], weights[:, -2 * _HIDDEN : -_HIDDEN]
    return [first, second, weights[:, -_HIDDEN:, :KNOTS]]


def _forward(layers: list[Floats], inputs: Floats, zeros: Floats | np.float32) -> list[Floats]:
    """The output of each layer."""
    first = inputs @ layers[0]
    second = np.maximum(first, zeros, out=first) @ layers[1]
    return [first, second, np.maximum(second, zeros, out=second) @ layers[2]]
