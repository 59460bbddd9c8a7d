"""The paper's empirical claims, each with a test, what was measured, and a verdict.

The paper's figures are lost, so its words are checked and not its numbers. Where a word such as
"high" needs a threshold, the test states ours.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pvstream.base.arrays import Floats
from pvstream.base.records import LEVELS
from pvstream.model.dependence.grid import NODES
from pvstream.model.scoring.univariate import ratio
from pvstream.reports.study.design import (
    BRIER_SCORES,
    FAIR_ENERGY,
    JOINT_SCORES,
    REFERENCE,
    SCORES,
    XI_SWEEP,
    at_xi,
)
from pvstream.reports.study.diagnostics import Diagnostics
from pvstream.reports.study.results import Results

_PAPER_METHODS = (
    REFERENCE,
    "empirical-covariance",
    "independent",
    "naive",
    "normal-5",
    "normal-10",
)
_CLOSE = 0.02


@dataclass(frozen=True)
class Claim:
    """`cases` has one entry for each site, score or scope that the claim is tested on."""

    statement: str
    test: str
    measured: str
    cases: Sequence[bool]

    @property
    def verdict(self) -> str:
        """Whether the claim holds in all, some or none of its cases."""
        held, count = sum(self.cases), len(self.cases)
        if not count:
            return "not tested"
        if held in (0, count):
            return "holds" if held else "does not hold"
        return f"holds in {held} of {count}"


def check_claims(results: Results, found: Diagnostics, has_paper_zones: bool) -> list[Claim]:
    """In the paper's order. `has_paper_zones` says that the sites are its zones 1, 2 and 3."""
    return [
        *_on_marginals(found, has_paper_zones),
        *_on_sizes(results),
        *_on_methods(results),
        *_on_correlation(found),
        *_on_rare_events(results),
    ]


def _on_marginals(found: Diagnostics, has_paper_zones: bool) -> Iterator[Claim]:
    between = found.power_correlation[np.triu_indices(len(found.crps), 1)]
    yield Claim(
        "The sites’ power is highly and positively correlated",
        "Each pair 0.8 or more, in daylight",
        _span(between, ".2f"),
        _known(between, between >= 0.8),
    )
    error = np.abs(found.reliability[:1] - LEVELS).max(1)
    yield Claim(
        "The marginals deviate little from ideal reliability",
        "First site within 0.03 at every level",
        _span(error, ".3f"),
        _known(error, error <= 0.03),
    )
    peaks = found.lead_hours[np.nan_to_num(found.crps).argmax(1)]
    yield Claim(
        "CRPS peaks around 09:00 in zones 1 and 3, and in the afternoon in zone 2",
        "Middle of the worst step within 1.5 h of 09:00; after 12:00",
        ", ".join(f"{int(hour):02}:{int(hour % 1 * 60):02}" for hour in peaks),
        [abs(peaks[0] - 9) <= 1.5, peaks[1] > 12, abs(peaks[2] - 9) <= 1.5]
        if has_paper_zones
        else [],
    )
    likeness = np.array(list(map(_daylight_correlation, found.crps, found.sunshine)))
    yield Claim(
        "CRPS follows the daily curve of sunshine",
        "Correlation with the clear sky over the lit hours 0.8 or more, at each site",
        _span(likeness, ".2f"),
        _known(likeness, likeness >= 0.8),
    )
    counts = np.array([found.trajectory_pit[0], found.trajectory_pit.sum(0)])
    shares = ratio(counts, counts.sum(1, keepdims=True))
    worst = np.abs(shares - 1 / shares.shape[1]).max(1)
    yield Claim(
        "Trajectories are distributed as their marginals",
        "Every PIT bin within 4.5% to 5.5%, for the first site and for all",
        _span(shares, ".2%"),
        _known(worst, worst <= 0.005),
    )


def _on_sizes(results: Results) -> Iterator[Claim]:
    sizes = results.samples.sizes

    def curves(scores: Sequence[str]) -> Floats:
        """(scope, score, size), relative to the smallest size; empty if there is no other."""
        means = np.array(
            [[results.by_size(REFERENCE, scope, s) for s in scores] for scope in results.scopes]
        )
        return ratio(means, means[..., :1])[: len(means) * (len(sizes) > 1)] - 1

    fair, plain = curves([FAIR_ENERGY, "ES"])[..., -1].T
    variogram, brier = curves(["VS1", "VS2"]), curves(BRIER_SCORES)
    more = f"from {sizes[0]:,} to {sizes[-1]:,} trajectories"
    yield Claim(
        "More trajectories hardly change ES",
        f"A change under 2% {more}, by the fair estimator",
        f"fair {_span(fair)}; plain {_span(plain)}",
        _known(fair, np.abs(fair) < _CLOSE),
    )
    yield Claim(
        "More trajectories steadily improve VS1 and VS2",
        f"Lower at every step {more}",
        _span(variogram[..., -1]),
        _known(variogram[..., -1], (np.diff(variogram) < 0).all(-1)),
    )
    gain, variogram_gain = brier[..., -1], variogram[..., -1].mean(1, keepdims=True)
    yield Claim(
        "They improve the Brier scores too, but less than VS",
        f"Lower {more}, by a smaller share than the mean of VS1 and VS2",
        _span(gain),
        _known(gain, (variogram_gain < gain) & (gain < 0)),
    )


def _on_methods(results: Results) -> Iterator[Claim]:
    gaps = _excess(results, "independent", REFERENCE, SCORES)
    yield Claim(
        "ES is the score that least tells independent draws from the copula",
        "The smallest relative gap of the six scores",
        _by_score(gaps, SCORES),
        _known(gaps[:, 0], np.abs(gaps[:, 0]) <= np.fmin.reduce(np.abs(gaps), axis=1)),
    )
    behind, is_close = [], []
    for scope in results.scopes:
        for score in BRIER_SCORES:
            best = _PAPER_METHODS[
                np.argmin([results.mean(m, scope, score) for m in _PAPER_METHODS])
            ]
            behind.append(results.excess(REFERENCE, scope, score, over=best))
            is_close.append(not results.difference(best, scope, score).is_real)
    yield Claim(
        "The recursive copula has the best or nearly the best Brier scores",
        "Not significantly above the best of the paper’s six methods",
        _span(np.array(behind)),
        _known(np.array(behind), np.array(is_close)),
    )
    yield _beats(
        results, "A standard deviation of 10% beats one of 5%", "normal-10", ["normal-5"], SCORES
    )
    yield _beats(
        results,
        "A standard deviation in proportion to the forecast beats one from past errors",
        "normal-10",
        ["normal-past"],
        SCORES,
    )
    yield _beats(
        results,
        "Independent draws from the marginals beat independent Gaussian errors",
        "independent",
        ["normal-5", "normal-10"],
        JOINT_SCORES,
    )
    gaps = _excess(results, REFERENCE, "empirical-covariance", SCORES)
    yield Claim(
        "The recursive covariance is about as good as the full empirical one",
        "Each of the six scores within 2%",
        _span(gaps),
        _known(gaps, np.abs(gaps) < _CLOSE),
    )
    yield _beats(
        results,
        "The copula beats independent draws in almost every experiment",
        REFERENCE,
        ["independent"],
        SCORES,
    )


def _on_correlation(found: Diagnostics) -> Iterator[Claim]:
    sites = len(found.crps)
    blocks = found.correlation.reshape(sites, NODES, sites, NODES).transpose(0, 2, 1, 3)

    def by_lag(pairs: Floats) -> Floats:
        """The mean correlation at lags of 0 to 6 nodes."""
        both = (pairs + pairs.swapaxes(1, 2)) / 2
        return np.array([both.diagonal(lag, 1, 2).mean(1) for lag in range(7)]).T

    own, other = by_lag(blocks[np.diag_indices(sites)]), by_lag(blocks[np.triu_indices(sites, 1)])
    yield Claim(
        "Correlation in time falls as lead times lie further apart",
        "Lower at each lag up to 6 grid nodes, at each site",
        f"{_span(own[:, 1], '.2f')} at lag 1; {_span(own[:, -1], '.2f')} at lag 6",
        _known(own[:, -1], (np.diff(own) < 0).all(1)),
    )
    yield Claim(
        "Errors are highly correlated between sites",
        "0.5 or more at the same lead time, for each pair",
        _span(other[:, 0], ".2f"),
        _known(other[:, 0], other[:, 0] >= 0.5),
    )
    yield Claim(
        "Correlation between sites is highest at nearby lead times",
        "Highest at a lag of 0 or 1 grid nodes, for each pair",
        f"{_span(other[:, 1], '.2f')} at lag 1; {_span(other[:, -1], '.2f')} at lag 6",
        _known(other[:, -1], other.argmax(1) <= 1),
    )


def _on_rare_events(results: Results) -> Iterator[Claim]:
    others = [method for method in _PAPER_METHODS if method != "naive"]
    scope = results.scopes[-1]
    gaps = np.array(
        [
            [
                max(results.excess("naive", scope, at_xi(s, 0.2), over) for over in others)
                for s in BRIER_SCORES[1:]
            ]
        ]
    )
    yield Claim(
        "Naive past days have the best BS2 and BS3 at ξ = 0.2",
        "Below the best of the other five methods, over all sites",
        _by_score(gaps, BRIER_SCORES[1:]),
        _known(gaps, gaps < 0),
    )
    for score, above in ("BS2", 0.2), ("BS3", 0.3):
        columns = [at_xi(score, xi) for xi in XI_SWEEP if xi > above]
        gaps = np.array(
            [_excess(results, m, "naive", columns)[-1] for m in (REFERENCE, "independent")]
        )
        yield Claim(
            f"Above ξ = {above}, the copula and independent draws beat naive days on {score}",
            "Both lower at each such ξ of the sweep, over all sites",
            f"copula {_span(gaps[0])}; independent {_span(gaps[1])}",
            _known(gaps, gaps < 0),
        )


def _beats(
    results: Results, statement: str, winner: str, losers: list[str], scores: Sequence[str]
) -> Claim:
    gaps = np.concatenate([_excess(results, winner, loser, scores) for loser in losers])
    tests = [
        [results.difference(winner, scope, score, over=loser) for score in scores]
        for loser in losers
        for scope in results.scopes
    ]
    wins = np.array([[test.is_real and test.mean < 0 for test in row] for row in tests])
    return Claim(
        statement, "Each score significantly lower", _by_score(gaps, scores), _known(gaps, wins)
    )


def _excess(results: Results, method: str, over: str, scores: Sequence[str]) -> Floats:
    """(scope, score)."""
    return np.array(
        [[results.excess(method, scope, s, over) for s in scores] for scope in results.scopes]
    )


def _daylight_correlation(crps: Floats, sunshine: Floats) -> float:
    lit = (sunshine > 0) & np.isfinite(crps)
    return float(np.corrcoef(crps[lit], sunshine[lit])[0, 1]) if lit.sum() > 2 else np.nan


def _known(figures: Floats, holds: ArrayLike) -> list[bool]:
    """The cases for which there is a figure."""
    return [bool(case) for case in np.asarray(holds)[np.isfinite(figures)]]


def _by_score(gaps: Floats, scores: Sequence[str]) -> str:
    return "; ".join(f"{score} {_span(gap)}" for score, gap in zip(scores, gaps.T, strict=True))


def _span(figures: Floats, pattern: str = "+.1%") -> str:
    known = figures[np.isfinite(figures)]
    if not known.size:
        return "–"
    ends = dict.fromkeys(format(end, pattern) for end in (known.min(), known.max()))
    return " to ".join(ends).replace("-", "−")
