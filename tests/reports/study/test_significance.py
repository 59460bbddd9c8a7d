"""The paired test, on a case worked out here and on series with known truth."""

import numpy as np
import pytest
from scipy import signal, stats

from pvstream.reports.study.significance import diebold_mariano


def test_a_worked_case():
    # The mean is 3 and the deviations are -2, -1, 0, 3. Four days give one wave, half a cosine.
    wave = np.sqrt(2 / 4) * np.cos(np.pi * np.array([1, 3, 5, 7]) / 8) @ [-2, -1, 0, 3]
    error = abs(wave) / np.sqrt(4)
    result = diebold_mariano(np.array([1, 2, np.nan, 3, 6]))
    assert (result.mean, result.days) == (3, 4)
    assert result.p_value == pytest.approx(2 * stats.t.sf(3 / error, 1))
    assert (result.low, result.high) == pytest.approx(stats.t.interval(0.95, 1, 3, error))


@pytest.mark.parametrize("days", [10, 20])
@pytest.mark.parametrize("day_to_day", [0, 0.3])
def test_few_days_are_rejected_near_the_stated_level(days, day_to_day):
    white = np.random.default_rng(0).normal(size=(3000, 20 + days))
    noise = signal.lfilter([1], [1, -day_to_day], white)[:, -days:]
    # The true rates are 5.0% to 5.9%, and 3,000 series have a standard error of 0.43%.
    assert 0.037 < np.mean([diebold_mariano(series).is_real for series in noise]) < 0.072
    assert np.mean([diebold_mariano(series + 3).is_real for series in noise[:200]]) > 0.85


def test_autocorrelation_does_not_pass_for_a_difference():
    noise = signal.lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(1000, 400)))
    assert 0.03 < np.mean([diebold_mariano(series).is_real for series in noise]) < 0.08
    assert np.mean(stats.ttest_1samp(noise, 0, axis=1).pvalue < 0.05) > 0.2
    assert np.mean([diebold_mariano(series + 0.4).is_real for series in noise]) > 0.9


@pytest.mark.parametrize("series", [[], [1.0], [np.nan] * 5, [0.0] * 5])
def test_no_evidence_is_no_difference(series):
    assert not diebold_mariano(np.array(series)).is_real
