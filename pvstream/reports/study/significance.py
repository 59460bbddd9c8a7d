"""Whether one method's daily scores differ from another's by more than chance."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct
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

    Weather makes neighbouring days alike, so the variance comes from the series' slowest
    0.4 n^(2/3) cosine waves (Lazarus, Lewis, Stock and Watson, 2018). For independent normal days
    the statistic is then exactly Student's t with that many degrees of freedom, however few.
    """
    series = differences[np.isfinite(differences)].astype(float)
    count = len(series)
    if count < 2:
        return Difference(np.nan, np.nan, np.nan, np.nan, count)
    mean, freedom = float(series.mean()), round(0.4 * count ** (2 / 3))
    waves = dct(series - mean, norm="ortho")[1 : freedom + 1]
    error = math.sqrt(waves @ waves / (freedom * count))
    if error == 0:
        return Difference(mean, mean, mean, float(mean == 0), count)
    margin = float(stdtrit(freedom, 1 - SIGNIFICANCE / 2)) * error
    p_value = 2 * float(stdtr(freedom, -abs(mean) / error))
    return Difference(mean, mean - margin, mean + margin, p_value, count)
