"""Whether one method's daily scores differ from another's by more than chance."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from pvstream.base.arrays import Floats

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Difference:
    """A mean daily difference with its 95% interval, and the two-sided p-value of none."""

    mean: float
    low: float
    high: float
    p_value: float
    days: int

    @property
    def is_real(self) -> bool:
        """Whether chance is rejected at the 5% level."""
        return self.p_value < SIGNIFICANCE


def diebold_mariano(differences: Floats) -> Difference:
    """The test of Diebold and Mariano (1995) on a series of paired differences; NaN is skipped.

    Weather makes neighbouring days alike, so the variance is Newey and West's, with Bartlett
    weights out to √n days. Its degrees of freedom are those of that window, 1.5 n / √n.
    """
    series = differences[np.isfinite(differences)].astype(float)
    count = len(series)
    if count < 2:
        return Difference(np.nan, np.nan, np.nan, np.nan, count)
    mean, reach = float(series.mean()), math.isqrt(count)
    centred = series - mean
    lagged = sum((1 - lag / reach) * centred[lag:] @ centred[:-lag] for lag in range(1, reach))
    error = math.sqrt(max(centred @ centred + 2 * lagged, 0) / (count * (count - 1)))
    if error == 0:
        return Difference(mean, mean, mean, float(mean == 0), count)
    freedom = min(1.5 * count / reach, count - 1)
    margin = float(stdtrit(freedom, 1 - SIGNIFICANCE / 2)) * error
    p_value = 2 * float(stdtr(freedom, -abs(mean) / error))
    return Difference(mean, mean - margin, mean + margin, p_value, count)
