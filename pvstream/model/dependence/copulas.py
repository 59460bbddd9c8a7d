"""Copulas: joint draws of normal scores for every site and step."""

import copy
import datetime as dt
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask, State, rearrange
from pvstream.base.blocks import Blocks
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
_DEGREES_OF_FREEDOM = 8


class Copula:
    """The paper's Gaussian copula with a recursive covariance. The others vary one part of it.

    All of them learn and store the same things, so a running state can switch between them.
    """

    forgets = True
    is_independent = False
    most_dense_sites = 5

    def __init__(self, config: Config, blocks: Blocks) -> None:
        self._names, self._seed, self._blocks = config.site_names, config.output.seed, blocks
        self._is_dense = len(self._names) <= self.most_dense_sites and len(blocks.slices) == 1
        forgetting = config.model.forgetting if self.forgets else None
        self._covariance = Covariance(len(self._names), forgetting, blocks.keep)
        self._prior = SpaceTimePrior(config.sites)
        self._roughness = Roughness(len(self._names), int(config.day.step.total_seconds()))

    def of_sites(self, sites: slice) -> Self:
        """All that is needed to sample one block. The fleet's stream keeps the blocks joint."""
        part = copy.copy(self)
        del part._blocks
        part._names, part._prior = self._names[sites], self._prior.of_sites(sites)
        part._covariance = self._covariance.of_sites(sites)
        part._roughness = self._roughness.of_sites(sites)
        return part

    def streams(self, purpose: Purpose, count: int) -> SiteStreams:
        """Those of its sites."""
        return SiteStreams(self._seed, purpose, count, self._names)

    def day_to_day(self) -> float:
        """The correlation of one day's scores with the next's."""
        return self._covariance.day_to_day()

    def update(self, date: dt.date, scores: Floats, sun: Sun, seen: Floats | None = None) -> None:
        """Learn a day's (site, step) normal scores; NaN is missing.

        When more of a day comes, give all of it again, with the earlier scores as `seen`.
        """
        vector = self._blocks.map(_to_nodes, scores, sun)
        known = np.asarray(np.isfinite(vector).any(1))
        if known.any() and not known.all():
            self._imputer(known, 1, date.toordinal())(vector, 0)
        self._covariance.update(date, vector)
        self._roughness.update(
            scores if seen is None else np.where(np.isnan(seen), scores, np.nan), sun
        )

    def sample(self, sun: Sun, scenarios: int, streams: SiteStreams) -> Floats:
        """Standard normal scores as (scenario, site, step), float32. Night's are of no use."""
        return self.sample_days([sun], scenarios, [streams])[0]

    def sample_days(
        self,
        suns: Sequence[Sun],
        scenarios: int,
        streams: Sequence[SiteStreams],
        kept: int = 0,
        carried: float = 0.0,
    ) -> list[Floats]:
        """The same for consecutive days, each with the correlation `carried` to the next.

        Day number `kept` gets the very draws that it would get alone.
        """
        draw = self._draw_dense if self._is_dense else self._draw_factored
        nodes, within = draw(scenarios, streams)
        for day in (*range(kept + 1, len(suns)), *range(kept - 1, -1, -1)):
            beside = nodes[day - 1 if day > kept else day + 1]
            nodes[day] = carried * beside + (1 - carried**2) ** 0.5 * nodes[day]
        days = []
        for drawn, sun, each in zip(nodes, suns, streams, strict=True):
            steps = self._roughness.to_steps(drawn, within, DaylightGrid(sun).step_weights(), each)
            days.append(self._reshape(steps.transpose(1, 0, 2).astype(np.float32, order="C"), each))
        return days

    def correlation(self, first_sites: int) -> Floats:
        """The dense matrix that the grid's draws have, for the first few sites, site by site."""
        return self.of_sites(slice(first_sites))._matrix()

    def get_state(self) -> State:
        return {
            "covariance": self._covariance.get_state(),
            "roughness": self._roughness.get_state(),
        }

    def set_state(self, state: State, stored_at: Ints) -> None:
        self._roughness.set_state(state["roughness"], stored_at)
        stored, blocks = state["covariance"], self._blocks
        if (stored_at >= 0).all():
            self._covariance.set_state(stored, lambda old: blocks.rearrange(old, stored_at, 0))
            return
        impute = self._imputer(stored_at >= 0, len(stored["ordinals"]), 0)
        days = iter(range(len(stored["ordinals"])))

        def with_new_sites(old: Floats) -> Floats:
            vector = rearrange(np.asarray(old), stored_at, 0)
            impute(vector, next(days))
            return blocks.keep(vector)

        self._covariance.set_state(stored, with_new_sites)

    def _imputer(self, known: Mask, days: int, count: int) -> Callable[[Floats, int], None]:
        def streams_of(sites: Ints) -> SiteStreams:
            names = [self._names[site] for site in sites]
            return SiteStreams(self._seed, Purpose.IMPUTATION, count, names)

        return self._prior.imputer(known, days, streams_of)

    def _reshape(self, scores: Floats, streams: SiteStreams) -> Floats:
        """Turn one day's Gaussian draws into those of this copula."""
        return scores

    def _matrix(self) -> Floats:
        factors, prior_weight = self._blend()
        flat = factors.reshape(len(factors), prior_weight.size)
        prior = np.kron(self._prior.in_space(), self._prior.in_time)
        return np.asarray(flat.T @ flat + np.outer(prior_weight, prior_weight) * prior)

    def _draw_dense(
        self, scenarios: int, streams: Sequence[SiteStreams]
    ) -> tuple[list[Floats], Floats]:
        """Each day's (site, scenario, node) draws, and each site's (node, node) correlation.

        They come from the matrix itself, which is the quicker way while it is small.
        """
        matrix, sites = self._matrix(), len(self._names)
        root = matrix_power(matrix, 0.5)
        white = (_independent(each, scenarios, NODES).reshape(scenarios, -1) for each in streams)
        nodes: list[Floats] = [
            (each @ root).reshape(scenarios, -1, NODES).transpose(1, 0, 2) for each in white
        ]
        return nodes, np.einsum("sasb->sab", matrix.reshape(sites, NODES, sites, NODES))

    def _draw_factored(
        self, scenarios: int, streams: Sequence[SiteStreams]
    ) -> tuple[list[Floats], Floats]:
        """The same distribution as a random sum of past days, in time linear in the sites."""
        factors, prior_weight = self._blend()
        by_site, days = factors.transpose(1, 0, 2), list[Floats]()
        within = by_site.transpose(0, 2, 1) @ by_site
        within += prior_weight[:, :, None] * prior_weight[:, None] * self._prior.in_time
        for each in streams:
            mix = self._mix_of_days(scenarios, each.shared)
            learned = mix @ factors.reshape(len(factors), prior_weight.size)
            nodes = learned.reshape(scenarios, -1, NODES).transpose(1, 0, 2)
            days.append(nodes + prior_weight[:, None] * self._prior.sample(scenarios, each))
        return days, within

    def _mix_of_days(self, scenarios: int, rng: np.random.Generator) -> Floats:
        """(scenario, day): how much of each remembered day goes into each scenario."""
        return rng.standard_normal((scenarios, self._covariance.days), np.float32)

    def _blend(self) -> tuple[Floats, Floats]:
        """Factors of the measured part and the weight of the prior, with unit variance together.

        The prior takes the place of what is left of the starting identity. Independence is a
        poor guess, and would make a fleet's total far too certain for months.
        """
        factors, evidence_days = self._covariance.factors()
        prior_share = _PRIOR_DAYS / (_PRIOR_DAYS + evidence_days)
        measured = np.einsum("dsn,dsn->sn", factors, factors)
        factors *= np.sqrt((1 - prior_share) / np.maximum(measured, 1e-20))
        return factors, np.sqrt(prior_share)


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
        ordered = np.sort(_independent(streams, len(scores), scores.shape[2]), axis=0)
        np.put_along_axis(scores, scores.argsort(0), ordered, axis=0)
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
        self,
        suns: Sequence[Sun],
        scenarios: int,
        streams: Sequence[SiteStreams],
        kept: int = 0,
        carried: float = 0.0,
    ) -> list[Floats]:
        days = zip(suns, streams, strict=True)
        return [_independent(each, scenarios, sun.lit.shape[1]) for sun, each in days]


def _independent(streams: SiteStreams, scenarios: int, length: int) -> Floats:
    """Standard normal draws as (scenario, site, length)."""
    return np.ascontiguousarray(streams.normal(scenarios, length).transpose(1, 0, 2))


def _to_nodes(scores: Floats, sun: Sun) -> Floats:
    return DaylightGrid(sun).to_nodes(scores)
