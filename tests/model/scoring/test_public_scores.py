"""The public scores against scoringrules, and against cases worked out here."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scoringrules as sr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pvstream import scores
from pvstream.base.errors import InputError
from pvstream.base.records import LEVELS
from pvstream.model.scoring.univariate import crps_of_quantiles

PLAIN = {"backend": "numpy"}
HOURS = np.arange(24.0)


@st.composite
def ensembles(draw):
    """Observations, trajectories and weights, with ties, repeated scenarios and night."""
    generator = np.random.default_rng(draw(st.integers(0, 1000)))
    count, size = draw(st.sampled_from([1, 2, 7, 300])), draw(st.integers(2, 9))
    values = np.maximum(generator.normal(size=(count + 1, size)), 0)
    values[:, : draw(st.integers(0, size - 1))] = 0
    values[count // 2 + 1 :] = values[-1] if draw(st.booleans()) else values[count // 2 + 1 :]
    values += draw(st.sampled_from([0.0, 1e6]))
    weights = generator.random(count) + 0.01 if draw(st.booleans()) else np.ones(count)
    return values[0], values[1:], weights / weights.sum()


@given(ensembles())
def test_crps_matches_scoringrules(case):
    seen, paths, weights = case
    expected = sr.crps_ensemble(
        seen, paths.T, ens_w=np.tile(weights, (len(seen), 1)), estimator="nrg", **PLAIN
    )
    assert scores.crps(seen, paths, 5 * weights) == pytest.approx(expected, abs=1e-8)


@given(ensembles())
def test_energy_score_matches_scoringrules(case):
    seen, paths, weights = case
    expected = sr.es_ensemble(seen, paths, ens_w=weights, **PLAIN)
    assert scores.energy_score(*case) == pytest.approx(expected, rel=1e-6, abs=1e-7)


@given(ensembles().filter(lambda case: len(case[1]) > 1))
def test_the_fair_energy_score_matches_scoringrules(case):
    seen, paths, weights = case
    expected = sr.es_ensemble(seen, paths, ens_w=weights, estimator="fair", **PLAIN)
    assert scores.energy_score(*case, fair=True) == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_only_the_fair_energy_score_is_unbiased_with_few_scenarios():
    draws = np.random.default_rng(0).normal(size=(2000, 5, 1))
    plain, fair = (
        np.mean([scores.energy_score(day[0], day[1:], fair=fair) for day in draws])
        for fair in (False, True)
    )
    # The expected CRPS of a standard normal is 1/√π, and four scenarios add a quarter of it.
    assert np.sqrt(np.pi) * np.array([fair, plain]) == pytest.approx([1, 1.25], abs=0.06)


@pytest.mark.parametrize("weights", [[1], [0, 3, 0]])
def test_the_fair_energy_score_needs_two_scenarios(weights):
    with pytest.raises(InputError, match="needs two or more"):
        scores.energy_score([0], np.ones((len(weights), 1)), weights, fair=True)


@given(ensembles(), st.sampled_from([0.5, 1.0, 1.3]), st.booleans())
def test_variogram_score_matches_scoringrules(case, order, weigh_pairs):
    seen, paths, weights = case
    pairs = np.random.default_rng(0).random(2 * seen.shape) if weigh_pairs else None
    expected = sr.vs_ensemble(seen, paths, pairs, ens_w=weights, p=order, **PLAIN)
    assert scores.variogram_score(*case, pair_weights=pairs, order=order) == pytest.approx(expected)


def test_crps_from_99_levels_is_one_percent_high():
    seen = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    quantiles = np.tile(stats.norm.ppf(LEVELS), (len(seen), 1))
    ours = crps_of_quantiles(scores.pinball_loss(seen, quantiles)).mean()
    assert ours / sr.crps_normal(seen, 0, 1, **PLAIN).mean() == pytest.approx(1.01, abs=0.001)


def test_pinball_matches_scoringrules():
    generator = np.random.default_rng(0)
    seen, quantiles = generator.random((3, 5)), generator.random((3, 5, 99))
    expected = sr.quantile_score(seen[..., None], quantiles, LEVELS, **PLAIN).mean(-1)
    assert scores.pinball_loss(seen, quantiles) == pytest.approx(expected)


def test_missing_measurements_are_left_out():
    generator = np.random.default_rng(1)
    seen, paths, pairs = (
        generator.random((2, 3)),
        generator.random((9, 2, 3)),
        generator.random((6, 6)),
    )
    seen[0, 1] = np.nan
    keep = [0, 2, 3, 4, 5]
    rest = seen.ravel()[keep], paths.reshape(9, 6)[:, keep]
    assert scores.energy_score(seen, paths) == pytest.approx(sr.es_ensemble(*rest, **PLAIN))
    assert scores.variogram_score(seen, paths, pair_weights=pairs) == pytest.approx(
        sr.vs_ensemble(*rest, pairs[np.ix_(keep, keep)], **PLAIN)
    )
    assert (np.isnan(scores.crps(seen, paths)) == np.isnan(seen)).all()
    nothing = np.full((2, 3), np.nan)
    assert np.isnan(
        [scores.energy_score(nothing, paths), scores.variogram_score(nothing, paths)]
    ).all()
    assert np.isnan(scores.pit_histogram(nothing, np.zeros((2, 3, 99)))).all()


def test_a_sample_of_pairs_estimates_the_whole_variogram_score():
    generator = np.random.default_rng(2)
    values = generator.random((21, 600)) * np.linspace(-0.3, 1, 600).clip(0)
    exact = scores.variogram_score(values[0], values[1:])
    sampled = scores.variogram_score(values[0], values[1:], max_pairs=20_000)
    assert sampled != exact
    assert sampled == pytest.approx(exact, rel=0.03)
    assert sampled == scores.variogram_score(values[0], values[1:], max_pairs=20_000)
    weighted = scores.variogram_score(
        values[0], values[1:], pair_weights=np.ones((600, 600)), max_pairs=20_000
    )
    assert weighted == pytest.approx(exact, rel=0.03)


def test_reliability_counts_ties_from_either_side():
    # Half the measurements are zero, and so are the quantiles at 0.2 and 0.6.
    shares = scores.reliability([0, 0, 1, 3, np.nan], [[0, 0, 2]] * 5, levels=[0.2, 0.6, 0.9])
    assert shares == pytest.approx([0.2, 0.5, 0.75])


def test_pit_spreads_a_tie_over_the_levels_it_spans():
    # Zero covers levels 0 to 0.75, a third in each of three bins; 5 lies in the fourth.
    shares = scores.pit_histogram([0, 5], [[0, 0, 2]] * 2, levels=[0.25, 0.5, 0.75], bins=4)
    assert shares == pytest.approx([1 / 6, 1 / 6, 1 / 6, 1 / 2])


def test_trajectory_pit_is_flat_only_for_draws_from_the_marginals():
    quantiles = np.stack([LEVELS, np.zeros(99)])
    uniform = np.stack([(np.arange(1000) + 0.5) / 1000, np.zeros(1000)], axis=1)
    assert scores.trajectory_pit_histogram(uniform, quantiles) == pytest.approx(np.full(20, 0.05))
    assert scores.trajectory_pit_histogram(uniform / 2, quantiles, bins=2) == pytest.approx([1, 0])


def test_correlation_weights_match_pandas():
    generator = np.random.default_rng(3)
    past = generator.normal(size=(40, 6)) @ generator.normal(size=(6, 6))
    past[:, 0], past[:, 1] = 0.3, np.nan
    past[generator.random(past.shape) < 0.2] = np.nan
    expected = pd.DataFrame(past).corr().fillna(0)
    assert expected.min(axis=None) < 0
    assert scores.correlation_weights(past) == pytest.approx(expected.clip(lower=0).to_numpy())


def with_gaps(gaps):
    """A day under an envelope of 1, with these gaps at these hours."""
    power = np.ones(24)
    power[list(gaps)] -= list(gaps.values())
    return power


@pytest.mark.parametrize(
    ("gaps", "intermittent", "long_lasting", "gradient"),
    [
        ({}, 0, 0, 0),
        ({8: 0.9, 14: 0.9}, 0, 0, 0),
        ({9: 0.3}, 1, 0, 1),
        ({13: -0.3}, 1, 0, 1),
        ({10: 0.3, 11: 0.3}, 1, 0, 1),
        ({10: 0.3, 11: 0.3, 12: 0.3}, 1, 1, 1),
        ({9: 0.15, 10: 0.3, 11: 0.3, 12: 0.3, 13: 0.15}, 1, 1, 0),
    ],
)
@pytest.mark.parametrize("steps_an_hour", [1, 4])
def test_events_at_the_default_settings(gaps, intermittent, long_lasting, gradient, steps_an_hour):
    power = with_gaps(gaps).repeat(steps_an_hour)
    hours = np.arange(len(power)) / steps_an_hour
    happened = [
        scores.event_probability([power], np.ones(len(power)), hours, event=event)
        for event in ("intermittent", "long_lasting", "gradient")
    ]
    assert happened == [intermittent, long_lasting, gradient]


def test_brier_score_of_each_site_matches_scoringrules():
    clear, cloudy, unknown = with_gaps({}), with_gaps({15: 0.5}), with_gaps({16: np.nan})
    paths = [[clear, clear, clear], [cloudy, cloudy, cloudy]]
    brier = scores.brier_score(
        [cloudy, clear, unknown],
        paths,
        np.ones((3, 24)),
        HOURS,
        [3, 1],
        event="intermittent",
        k=15,
        h=2,
        xi=0.5,
    )
    assert brier[:2] == pytest.approx(sr.brier_score(np.array([1, 0]), np.full(2, 0.25), **PLAIN))
    assert np.isnan(brier[2])


DAY = ([np.ones(24)], np.ones(24))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: scores.energy_score([1, 2, 3], np.ones((3, 5))), r"observed: the shape is \(3,\)"),
        (lambda: scores.energy_score([1], [[np.nan]]), r"trajectories: the value at \(0, 0\)"),
        (lambda: scores.energy_score([np.inf], [[1]]), "observed: the value at"),
        (lambda: scores.energy_score(["x"], [[1]]), "observed: not an array of numbers"),
        (lambda: scores.crps([1], np.ones((0, 1))), "at least one scenario"),
        (lambda: scores.crps([1], [[1], [2]], [1]), "one for each scenario"),
        (lambda: scores.crps([1], [[1], [2]], [2, -1]), "weights: none may be negative"),
        (lambda: scores.variogram_score([1], [[1]], pair_weights=[[-1]]), "not proper"),
        (lambda: scores.variogram_score([1], [[1]], order=0), "order: must be above zero"),
        (lambda: scores.pinball_loss([1], [[1, 2]]), "with levels last"),
        (lambda: scores.pinball_loss([1], [[1, 2]], [10, 90]), "between 0 and 1"),
        (lambda: scores.reliability([1], [[2, 1]], [0.1, 0.9]), "they cross"),
        (lambda: scores.correlation_weights([[1, 2]]), "two or more days"),
        (lambda: scores.event_probability(*DAY, HOURS, event="ramp"), "not one of intermittent"),
        (lambda: scores.event_probability(*DAY, HOURS, event="gradient", xi=20), "xi: "),
        (
            lambda: scores.event_probability(*DAY, HOURS / 12, event="gradient"),
            "no step starts near",
        ),
        (
            lambda: scores.event_probability(*DAY, HOURS[::-1], event="gradient"),
            "rising clock times",
        ),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_events_import_nothing_heavy():
    code = "import sys, pvstream.model.scoring.events; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "scipy", "pvlib", "pydantic"} & set(loaded)


def test_energy_score_of_a_fleet_matches_scoringrules():
    values = np.random.default_rng(4).random((31, 700))
    expected = sr.es_ensemble(values[0], values[1:], **PLAIN)
    assert scores.energy_score(values[0], values[1:]) == pytest.approx(expected)
