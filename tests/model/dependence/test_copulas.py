import datetime as dt
from dataclasses import dataclass
from typing import get_args

import numpy as np
import pytest
from scipy import stats

from pvstream.base.randomness import Purpose, SiteStreams
from pvstream.config.model import CopulaName
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.model.dependence import copulas, make_copula
from pvstream.model.dependence.grid import NODES, DaylightGrid
from pvstream.solar.sun import Geometry

DATE = dt.date(2024, 6, 1)


@dataclass
class Daylight:
    daylight_share: np.ndarray
    lit: np.ndarray
    high: np.ndarray
    clear_poa: np.ndarray


def sun_with(daylight_share):
    share = np.atleast_2d(np.asarray(daylight_share, float))
    return Daylight(daylight_share=share, lit=share > 0, high=share > 0, clear_poa=800 * share)


def autoregression(rng, shape, correlation):
    apart = np.abs(np.subtract.outer(range(shape[-1]), range(shape[-1])))
    return rng.normal(size=shape) @ np.linalg.cholesky(correlation**apart).T


def draw(copula, sun, scenarios):
    names = [f"site-{number}" for number in range(len(sun.lit))]
    return copula.sample(sun, scenarios, SiteStreams(0, Purpose.SAMPLING, 0, names))


def taught(name, config, scores, sun):
    copula = make_copula(name, config)
    for back, day in enumerate(scores):
        copula.update(DATE + dt.timedelta(back), day, sun)
    return copula


def test_the_grid_spans_the_lit_steps_across_a_night():
    sun = sun_with([1] * 5 + [0] * 16 + [1] * 3)
    scores = np.where(sun.lit, sun.lit.cumsum() - 1.0, np.nan)
    grid = DaylightGrid(sun)
    nodes = grid.to_nodes(scores)
    np.testing.assert_allclose(nodes[0], np.linspace(0, 7, NODES), atol=1e-6)
    np.testing.assert_allclose((grid.step_weights()[0] @ nodes[0])[sun.lit[0]], range(8), atol=1e-6)


@pytest.mark.parametrize("lit_steps", [0, 1, 2, 24])
def test_days_with_any_amount_of_light_give_standard_normal_scores(lit_steps):
    sun = sun_with(np.arange(24) < lit_steps)
    rng = np.random.default_rng(0)
    copula = taught("gaussian", Fleet(1).config, rng.normal(size=(20, 1, 24)), sun)
    scores = draw(copula, sun, 4000)
    assert np.isfinite(scores).all()
    np.testing.assert_allclose(scores[:, sun.lit].std(0), 1, atol=0.05)


@pytest.mark.parametrize("most_dense_sites", [0, 5], ids=["large fleets", "small fleets"])
def test_each_sampler_has_the_dense_recursions_correlations(monkeypatch, most_dense_sites):
    monkeypatch.setattr(copulas.Copula, "most_dense_sites", most_dense_sites)
    # With 15 lit steps the nodes are the steps.
    monkeypatch.setattr(copulas, "_PRIOR_DAYS", 1e-9)
    config, sun, rng = Fleet(5).config, sun_with(np.ones((5, NODES))), np.random.default_rng(0)
    shared, own = (autoregression(rng, (450, sites, NODES), 0.7) for sites in (1, 5))
    scores = 0.8 * shared * np.array([1, 1, -1, 1, 0])[:, None] + 0.6 * own
    scores[:, 4] /= 0.6
    sigma = np.eye(5 * NODES)
    for x in scores.reshape(450, -1):
        sigma = 0.99 * sigma + 0.01 * np.outer(x, x)
        sigma /= np.sqrt(np.outer(np.diag(sigma), np.diag(sigma)))

    copula = taught("gaussian", config, scores, sun)
    # A large fleet's blocks are drawn apart, and must still go together.
    blocks = [slice(5)] if most_dense_sites else [slice(2), slice(2, 4), slice(4, 5)]
    parts = [(copula.of_sites(sites), sun_with(sun.lit[sites])) for sites in blocks]
    drawn = np.hstack([p.sample(own, 10_000, p.streams(Purpose.SAMPLING, 0)) for p, own in parts])
    drawn = np.corrcoef(drawn.reshape(10_000, -1).T)

    # The dense matrix still holds 1% of its starting identity, which the sampler leaves out.
    np.testing.assert_allclose(copula.correlation(5), sigma, atol=0.025)
    assert np.abs(drawn - sigma).mean() < 0.015
    np.testing.assert_allclose(drawn, sigma, atol=0.08)


@pytest.mark.parametrize("name", get_args(CopulaName))
def test_every_copula_keeps_the_marginals_and_all_but_one_the_dependence(name):
    config, rng = Fleet(2, step="15min").config, np.random.default_rng(0)
    sun = Geometry(config.sites).sun(config.day.on(DATE))
    shared, own = (autoregression(rng, (300, sites, 96), 0.9) for sites in (1, 2))
    scores = np.where(sun.lit, 0.8 * shared + 0.6 * own, np.nan)

    drawn = draw(taught(name, config, scores, sun), sun, 3000)

    for step in (24, 37, 48):
        assert stats.kstest(drawn[:, 0, step], "norm").statistic < 0.035
    totals = [each[..., 30:60].sum(2).T for each in (drawn, scores)]
    between_sites, expected = (np.corrcoef(total)[0, 1] for total in totals)
    assert between_sites == pytest.approx(0 if name == "independent" else expected, abs=0.08)
    if name != "independent":
        change, expected = (np.abs(np.diff(each[..., 30:60])).mean() for each in (drawn, scores))
        assert change == pytest.approx(expected, rel=0.07)


def test_student_extremes_come_together_more_than_gaussian_ones():
    sun, rng = sun_with(np.ones((2, 15))), np.random.default_rng(0)
    scores = rng.normal(size=(300, 2, 15))

    def sizes_correlation(name):
        drawn = draw(taught(name, Fleet(2).config, scores, sun), sun, 3000)
        return np.corrcoef(np.abs(drawn).mean(2).T)[0, 1]

    assert sizes_correlation("gaussian") < 0.15
    assert sizes_correlation("student-t") > 0.4


def test_a_large_fleet_starts_with_near_sites_more_alike_than_far_ones():
    fleet = Fleet(400, radius_km=400)
    drawn = draw(make_copula("gaussian", fleet.config), sun_with(np.ones((400, 4))), 500)
    correlation, truth = np.corrcoef(drawn[..., 0].T), fleet.error_correlation()
    assert correlation[(truth > 0.6) & (truth < 1)].mean() > 0.5
    assert correlation[truth < 0.05].mean() < 0.1


def between_sites(copula, sites):
    return (
        np.einsum("anbn->ab", copula.correlation(sites).reshape(sites, NODES, sites, NODES)) / NODES
    )


def beside(site, km):
    return site.model_copy(update={"name": f"by {site.name}", "latitude": site.latitude + km / 111})


@pytest.mark.parametrize("is_new", [True, False], ids=["added", "silent"])
def test_a_site_without_a_past_goes_with_its_neighbour(is_new):
    config, rng = Fleet(3).config, np.random.default_rng(0)
    larger = config.model_copy(update={"sites": (*config.sites, beside(config.sites[0], 1))})
    shared, own = (autoregression(rng, (200, sites, NODES), 0.8) for sites in (1, 4))
    scores = 0.75 * shared + 0.66 * own
    scores[:, 3] = np.nan
    if is_new:
        state = taught("gaussian", config, scores[:, :3], sun_with(np.ones((3, NODES)))).get_state()
        copula = make_copula("gaussian", larger)
        copula.set_state(state, np.array([0, 1, 2, -1]))
    else:
        copula = taught("gaussian", larger, scores, sun_with(np.ones((4, NODES))))
    correlation = between_sites(copula, 4)
    assert correlation[3, 0] == pytest.approx(0.84, abs=0.06)
    np.testing.assert_allclose(correlation[3, 1:3], correlation[0, 1:3], atol=0.08)


def test_neighbours_in_a_large_fleet_are_alike_wherever_they_stand_in_the_config():
    config = Fleet(300, radius_km=2000).config
    pairs = [each for site in config.sites for each in (site, beside(site, 1))]
    found = []
    for rest in pairs[40:], pairs[:39:-1]:
        copula = make_copula("gaussian", config.model_copy(update={"sites": (*pairs[:40], *rest)}))
        found.append(between_sites(copula, 40))
    np.testing.assert_allclose(*found, atol=1e-6)
    np.testing.assert_allclose(np.diag(found[0], 1)[::2], 0.85 * np.exp(-1 / 150), atol=0.02)
