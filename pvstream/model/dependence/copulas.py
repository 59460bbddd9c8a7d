"""Copulas: joint draws of normal scores for every site and step."""

import datetime as dt
from collections.abc import Iterator, Sequence

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask, State
from pvstream.base.randomness import Purpose, SiteStreams
from pvstream.config import Config
from pvstream.model.dependence.covariance import Covariance
from pvstream.model.dependence.grid import NODES, DaylightGrid
from pvstream.model.dependence.matrix_power import matrix_power
from pvstream.model.dependence.prior import SpaceTimePrior
from pvstream.model.dependence.roughness import Roughness
from pvstream.solar.sun import Sun

# The prior counts as this many days of measurements.
_PRIOR_DAYS = 8.0
_SITES_AT_ONCE = 250
_DEGREES_OF_FREEDOM = 8

# For each group of sites: (site, scenario, node) draws, and each site's (node, node) correlation.
_Draws = Iterator[tuple[slice, Floats, Floats]]


class Copula:
    """The paper's Gaussian copula with a recursive covariance. The others vary one part of it.

    All of them learn and store the same things, so a running state can switch between them.
    """

    forgets = True
    is_independent = False
    most_dense_sites = 5

    def __init__(self, config: Config) -> None:
        self._sites, self._names, self._seed = (
            len(config.sites),
            config.site_names,
            config.output.seed,
        )
        self._covariance = Covariance(
            self._sites, config.model.forgetting if self.forgets else None
        )
        self._prior = SpaceTimePrior(config.sites)
        self._roughness = Roughness(self._sites, int(config.day.step.total_seconds()))

    def update(self, date: dt.date, scores: Floats, sun: Sun, seen: Floats | None = None) -> None:
        """Learn a day's (site, step) normal scores; NaN is missing.

        When more of a day comes, give all of it again, with the earlier scores as `seen`.
        """
        vector = DaylightGrid(sun).to_nodes(scores)
        self._impute(vector[None], np.asarray(np.isfinite(vector[None]).any(2)), date.toordinal())
        self._covariance.update(date, vector)
        self._roughness.update(
            scores if seen is None else np.where(np.isnan(seen), scores, np.nan), sun
        )

    def sample(self, sun: Sun, scenarios: int, streams: SiteStreams) -> Floats:
        """Standard normal scores as (scenario, site, step), float32. Night's are of no use."""
        return self.sample_days([sun], scenarios, [streams])[0]

    def sample_days(
        self, suns: Sequence[Sun], scenarios: int, streams: Sequence[SiteStreams], kept: int = 0
    ) -> list[Floats]:
        """The same for consecutive days, each of which goes with the one beside it.

        Day number `kept` gets the very draws that it would get alone.
        """
        weights = [DaylightGrid(sun).step_weights() for sun in suns]
        days = [np.empty((scenarios, *sun.lit.shape), np.float32) for sun in suns]
        carried = self._covariance.day_to_day() if len(suns) > 1 else 0.0
        draw = self._draw_dense if self._sites <= self.most_dense_sites else self._draw_factored
        for groups in zip(*(draw(scenarios, each) for each in streams), strict=True):
            (sites, _, within), nodes = groups[0], [group[1] for group in groups]
            for day in (*range(kept + 1, len(suns)), *range(kept - 1, -1, -1)):
                beside = nodes[day - 1 if day > kept else day + 1]
                nodes[day] = carried * beside + (1 - carried**2) ** 0.5 * nodes[day]
            for scores, drawn, weight, each in zip(days, nodes, weights, streams, strict=True):
                steps = self._roughness.to_steps(sites, drawn, within, weight[sites], each)
                scores[:, sites] = steps.transpose(1, 0, 2)
        return [self._reshape(*day) for day in zip(days, streams, strict=True)]

    def correlation(self, first_sites: int) -> Floats:
        """The dense matrix that the grid's draws have, for the first few sites, site by site."""
        sites = slice(first_sites)
        factors, prior_weight = self._blend(sites)
        flat = factors.reshape(len(factors), prior_weight.size)
        prior = np.kron(self._prior.in_space(sites), self._prior.in_time)
        return np.asarray(flat.T @ flat + np.outer(prior_weight, prior_weight) * prior)

    def get_state(self) -> State:
        return {
            "covariance": self._covariance.get_state(),
            "roughness": self._roughness.get_state(),
        }

    def set_state(self, state: State, stored_at: Ints) -> None:
        self._covariance.set_state(state["covariance"], stored_at)
        self._roughness.set_state(state["roughness"], stored_at)
        vectors = self._covariance.vectors
        self._impute(vectors, np.asarray(vectors.any(2)), 0)

    def _impute(self, vectors: Floats, known: Mask, count: int) -> None:
        if not known.all():
            streams = SiteStreams(self._seed, Purpose.IMPUTATION, count, self._names)
            self._prior.impute(vectors, known, streams)

    def _reshape(self, scores: Floats, streams: SiteStreams) -> Floats:
        """Turn one day's Gaussian draws into those of this copula."""
        return scores

    def _draw_dense(self, scenarios: int, streams: SiteStreams) -> _Draws:
        """From the matrix itself, which is the quicker way while it is small."""
        matrix = self.correlation(self._sites)
        white = _independent(streams, scenarios, NODES).reshape(scenarios, -1)
        nodes = (white @ matrix_power(matrix, 0.5)).reshape(scenarios, -1, NODES)
        within = np.einsum("sasb->sab", matrix.reshape(self._sites, NODES, self._sites, NODES))
        yield slice(None), nodes.transpose(1, 0, 2), within

    def _draw_factored(self, scenarios: int, streams: SiteStreams) -> _Draws:
        """The same distribution as a random sum of past days, in time linear in the sites."""
        mix = self._mix_of_days(scenarios, streams.shared)
        prior = self._prior.sample(scenarios, streams)
        for sites in self._groups():
            factors, prior_weight = self._blend(sites)
            by_site = factors.transpose(1, 0, 2)
            learned = mix @ factors.reshape(len(factors), prior_weight.size)
            nodes = learned.reshape(scenarios, -1, NODES).transpose(1, 0, 2)
            within = by_site.transpose(0, 2, 1) @ by_site
            within += prior_weight[:, :, None] * prior_weight[:, None] * self._prior.in_time
            yield sites, nodes + prior_weight[:, None] * prior[sites], within

    def _mix_of_days(self, scenarios: int, rng: np.random.Generator) -> Floats:
        """(scenario, day): how much of each remembered day goes into each scenario."""
        return rng.standard_normal((scenarios, self._covariance.days), np.float32)

    def _blend(self, sites: slice) -> tuple[Floats, Floats]:
        """Factors of the measured part and the weight of the prior, with unit variance together.

        The prior takes the place of what is left of the starting identity. Independence is a
        poor guess, and would make a fleet's total far too certain for months.
        """
        factors, evidence_days = self._covariance.factors(sites)
        prior_share = _PRIOR_DAYS / (_PRIOR_DAYS + evidence_days)
        measured = np.einsum("dsn,dsn->sn", factors, factors)
        factors *= np.sqrt((1 - prior_share) / np.maximum(measured, 1e-20))
        return factors, np.sqrt(prior_share)

    def _groups(self) -> Iterator[slice]:
        for first in range(0, self._sites, _SITES_AT_ONCE):
            yield slice(first, first + _SITES_AT_ONCE)


class EmpiricalCovarianceCopula(Copula):
    """Gaussian, with every past day weighted alike."""

    forgets = False


class StudentCopula(Copula):
    """Student's t with 8 degrees of freedom: extremes come together, in either direction."""

    def _reshape(self, scores: Floats, streams: SiteStreams) -> Floats:
        squares = streams.shared.chisquare(_DEGREES_OF_FREEDOM, len(scores))
        shrink = np.sqrt(squares / _DEGREES_OF_FREEDOM)
        scores /= shrink[:, None, None].astype(np.float32)
        # Φ⁻¹ of the t distribution function after Wallace (1959), within 0.03 and far quicker.
        np.copysign(
            np.sqrt(_DEGREES_OF_FREEDOM * np.log1p(scores**2 / _DEGREES_OF_FREEDOM)),
            scores,
            out=scores,
        )
        return scores * ((8 * _DEGREES_OF_FREEDOM + 1) / (8 * _DEGREES_OF_FREEDOM + 3))


class RanksCopula(Copula):
    """Each scenario takes the ranks of one past day, as in the Schaake shuffle."""

    forgets = False
    most_dense_sites = 0

    def _reshape(self, scores: Floats, streams: SiteStreams) -> Floats:
        for sites in self._groups():
            group = scores[:, sites]
            ordered = np.sort(_independent(streams, len(group), group.shape[2], sites), axis=0)
            np.put_along_axis(group, group.argsort(0), ordered, axis=0)
        return scores

    def _mix_of_days(self, scenarios: int, rng: np.random.Generator) -> Floats:
        days = self._covariance.days
        mix = np.zeros((scenarios, days), np.float32)
        if days:
            mix[np.arange(scenarios), np.resize(rng.permutation(days), scenarios)] = np.sqrt(days)
        return mix


class IndependentCopula(Copula):
    """No dependence at all: the paper's benchmark."""

    is_independent = True

    def sample_days(
        self, suns: Sequence[Sun], scenarios: int, streams: Sequence[SiteStreams], kept: int = 0
    ) -> list[Floats]:
        days = zip(suns, streams, strict=True)
        return [_independent(each, scenarios, sun.lit.shape[1]) for sun, each in days]


def _independent(
    streams: SiteStreams, scenarios: int, length: int, sites: slice = slice(None)
) -> Floats:
    """Standard normal draws as (scenario, site, length)."""
    return np.ascontiguousarray(streams.normal(sites, scenarios, length).transpose(1, 0, 2))
