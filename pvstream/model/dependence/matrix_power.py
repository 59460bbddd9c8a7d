"""Roots of correlation matrices that rounding, or sites at one spot, have left indefinite."""

import numpy as np

from pvstream.base.arrays import Floats


def matrix_power(matrix: Floats, exponent: float) -> Floats:
    """A power of the nearest positive semi-definite matrix, whose zero eigenvalues stay zero.

    The result is symmetric and thus unique, so draws do not hang on the signs that LAPACK picks.
    """
    values, vectors = np.linalg.eigh(matrix)
    positive = values > 1e-8 * values[-1]
    kept = vectors[:, positive]
    return np.asarray((kept * values[positive] ** exponent) @ kept.T)
