"""Checking the arrays that callers hand to the public scores."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from pvstream.base.arrays import Floats
from pvstream.base.errors import InputError
from pvstream.base.records import LEVELS
from pvstream.config.events import EventsConfig
from pvstream.model.scoring.events import hours_apart


def numbers(given: ArrayLike, name: str, *, may_be_missing: bool = False) -> Floats:
    """An array of float64 with nothing infinite in it."""
    try:
        array = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: not an array of numbers: {error}") from None
    wrong = np.isinf(array) if may_be_missing else ~np.isfinite(array)
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0].tolist())
        raise InputError(f"{name}: the value at {place} is {array[place]}")
    return array


def weighted_trajectories(
    trajectories: ArrayLike, weights: ArrayLike | None
) -> tuple[Floats, Floats]:
    """Trajectories with scenarios first, and their weights scaled to sum to 1."""
    paths = numbers(trajectories, "trajectories")
    if paths.ndim == 0 or len(paths) == 0:
        raise InputError("trajectories: the first axis must hold at least one scenario")
    mass = np.ones(len(paths)) if weights is None else numbers(weights, "weights")
    require_shape(mass, "weights", paths.shape[:1], "one for each scenario")
    if mass.min() < 0 or mass.sum() == 0:
        raise InputError("weights: none may be negative, and one must be above zero")
    return paths, mass / mass.sum()


def observations(observed: ArrayLike, shape: tuple[int, ...], forecast_name: str) -> Floats:
    """Measurements of the shape that a forecast asks for. NaN is missing."""
    seen = numbers(observed, "observed", may_be_missing=True)
    require_shape(seen, "observed", shape, f"to match the {forecast_name}")
    return seen


def quantiles_at(
    quantiles: ArrayLike, levels: ArrayLike | None, *, may_cross: bool = False
) -> tuple[Floats, Floats]:
    """Quantiles with levels last, and those levels."""
    values = numbers(quantiles, "quantiles")
    at = LEVELS if levels is None else numbers(levels, "levels")
    if at.ndim != 1 or not at.size or (np.diff(at, prepend=0, append=1) <= 0).any():
        raise InputError("levels: they must be a rising list of numbers between 0 and 1")
    require_shape(values, "quantiles", (*values.shape[:-1], len(at)), "with levels last")
    if not may_cross and (values[..., 1:] < values[..., :-1]).any():
        raise InputError("quantiles: they cross; sort them along the last axis")
    return values, at


def pair_weights(given: ArrayLike, values: int) -> Floats:
    """A weight for each two values."""
    matrix = numbers(given, "pair_weights")
    require_shape(matrix, "pair_weights", (values, values), "one for each two values")
    if (matrix < 0).any():
        raise InputError("pair_weights: none may be negative, or the score is not proper")
    return matrix


def event_settings(given: Mapping[str, float]) -> EventsConfig:
    """Settings within the limits that hold for `[events]`."""
    try:
        return EventsConfig.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{fault['loc'][0]}: {fault['msg']}") from None


def step_hours(hours: Floats, k: float) -> float:
    """The step of a row of clock times, which must reach `k` o'clock."""
    step = float(np.median(np.diff(hours) % 24)) if hours.size > 1 else 0.0
    if not 0 < step <= 12:
        raise InputError("hours: they must be the rising clock times of two or more steps")
    if hours_apart(hours, k).min() > max(step, 1):
        raise InputError(f"hours: no step starts near k = {k:g} o'clock")
    return step


def require_shape(array: Floats, name: str, shape: tuple[int, ...], reason: str) -> None:
    """Refuse another shape rather than broadcast it, which would hide a swapped axis."""
    if array.shape != shape:
        raise InputError(f"{name}: the shape is {array.shape}, and must be {shape}, {reason}")


def require_positive(**values: float) -> None:
    """Refuse a setting that is zero, negative or NaN."""
    for name, value in values.items():
        if not value > 0:
            raise InputError(f"{name}: must be above zero, not {value}")
