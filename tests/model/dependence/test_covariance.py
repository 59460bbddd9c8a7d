import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvstream.model.dependence.covariance import Covariance
from pvstream.model.dependence.grid import NODES
from pvstream.model.dependence.matrix_power import matrix_power


def learned(vectors, forgetting):
    covariance = Covariance(vectors.shape[1], forgetting)
    for day, vector in enumerate(vectors, 1):
        covariance.update(dt.date.fromordinal(day), vector)
    return covariance


def dense(covariance):
    factors, _ = covariance.factors()
    flat = factors.reshape(len(factors), factors.shape[1] * NODES).astype(float)
    return flat.T @ flat + np.diag(1 - (flat**2).sum(0))


def papers_recursion(vectors, forgetting):
    sigma = np.eye(vectors[0].size)
    for x in vectors.reshape(len(vectors), -1):
        sigma = forgetting * sigma + (1 - forgetting) * np.outer(x, x)
        deviation = np.sqrt(np.diag(sigma))
        sigma = sigma / np.outer(deviation, deviation)
    return sigma


def test_two_days_worked_out_by_hand():
    vectors = np.zeros((2, 1, NODES))
    vectors[0, 0, :2], vectors[1, 0, :2] = (1, 2), (-1, 1)
    # Day one, λ = 0.8: variances 0.8 + 0.2 = 1 and 0.8 + 0.8 = 1.6, covariance 0.2 × 2.
    first = 0.4 / np.sqrt(1.6)
    # Day two: both variances stay 1, and the product of the scores is -1.
    second = 0.8 * first - 0.2
    np.testing.assert_array_equal(dense(learned(vectors[:0], 0.8)), np.eye(NODES))
    assert dense(learned(vectors[:1], 0.8))[0, 1] == pytest.approx(first, 1e-6)
    assert dense(learned(vectors, 0.8))[0, 1] == pytest.approx(second, 1e-5)


@given(st.integers(0, 1000), st.floats(0.9, 0.999), st.integers(1, 40))
def test_the_factors_are_the_dense_recursion(seed, forgetting, days):
    vectors = np.random.default_rng(seed).normal(size=(days, 2, NODES))
    expected = papers_recursion(vectors, forgetting)
    np.testing.assert_allclose(dense(learned(vectors, forgetting)), expected, atol=1e-3)


@pytest.mark.parametrize("forgetting", [0.995, None])
def test_a_known_correlation_is_recovered(forgetting):
    apart = np.abs(np.subtract.outer(range(NODES), range(NODES)))
    truth = np.kron([[1, 0.6], [0.6, 1]], 0.8**apart)
    vectors = np.random.default_rng(0).multivariate_normal(np.zeros(2 * NODES), truth, 1200)
    covariance = learned(1.3 * vectors.reshape(-1, 2, NODES), forgetting)
    # λ = 0.995 is worth 400 days, whose sampling error is 1 / √400.
    assert np.abs(dense(covariance) - truth).mean() < 0.05
    assert covariance.days <= 1096


@given(st.integers(0, 1000), st.floats(0, 1))
def test_gaps_leave_a_valid_correlation_matrix(seed, missing_share):
    rng = np.random.default_rng(seed)
    vectors = rng.normal(size=(30, 1, 1)) + 0.1 * rng.normal(size=(30, 2, NODES))
    vectors[rng.random(vectors.shape) < missing_share] = np.nan
    assert np.linalg.eigvalsh(dense(learned(vectors, 0.9))).min() > -1e-6


def test_a_silent_site_keeps_what_it_had_and_leaves_the_other_alone():
    vectors = np.random.default_rng(0).normal(size=(80, 2, NODES))
    heard = dense(learned(vectors, 0.98))
    vectors[40:, 1] = np.nan
    silent = dense(learned(vectors, 0.98))
    before = dense(learned(vectors[:40], 0.98))
    np.testing.assert_allclose(silent[:NODES, :NODES], heard[:NODES, :NODES], atol=1e-6)
    np.testing.assert_allclose(silent[NODES:, NODES:], before[NODES:, NODES:], atol=1e-6)


def test_days_out_of_order_or_given_again_count_once_in_their_place():
    vectors = np.random.default_rng(0).normal(size=(5, 1, NODES))
    shuffled = Covariance(1, 0.9)
    for day in (2, 0, 4, 2, 1, 3, 0):
        shuffled.update(dt.date.fromordinal(day + 1), vectors[day])
    np.testing.assert_array_equal(dense(shuffled), dense(learned(vectors, 0.9)))


def test_an_indefinite_matrix_is_repaired():
    indefinite = np.array([[1, 2.0], [2.0, 1]])
    root = matrix_power(indefinite, 0.5)
    # Its eigenvalues are 3 and -1; the nearest semi-definite matrix keeps the first.
    np.testing.assert_allclose(root @ root.T, np.full((2, 2), 1.5))
