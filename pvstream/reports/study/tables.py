"""The study's figures as files beside its page."""

import csv
import io
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from pvstream.base.atomic import replacing
from pvstream.base.records import LEVELS
from pvstream.model.scoring.univariate import ratio
from pvstream.reports.study.protocol import (
    BRIER_SCORES,
    COVERAGE,
    METHODS,
    REFERENCE,
    SCORES,
    XI_SWEEP,
    at_xi,
)
from pvstream.reports.study.study import Study
from pvstream.storage.output.export import spreadsheet_text

Rows = Iterator[Sequence[object]]


def write_tables(study: Study, page: Path) -> list[Path]:
    """Write `PAGE-scores.csv` and the others, and the claims as Markdown too."""
    texts = {f"{name}.csv": _csv(rows(study)) for name, rows in _TABLES.items()}
    texts["claims.md"] = markdown(claim_rows(study))
    paths = [page.with_name(f"{page.stem}-{ending}") for ending in texts]
    for path, text in zip(paths, texts.values(), strict=True):
        with replacing(path) as file:
            # Without the mark, Excel reads UTF-8 in the system's code page.
            file.write(
                text.encode("utf-8" if text.isascii() or path.suffix == ".md" else "utf-8-sig")
            )
    return paths


def markdown(rows: Iterable[Sequence[object]]) -> str:
    """A table whose first row holds the headings.

    >>> print(markdown([["a", "b"], [1, 2]]), end="")
    | A | B |
    |---|---|
    | 1 | 2 |
    """
    headings, *body = [[str(cell) for cell in row] for row in rows]
    top, *rest = (
        f"| {' | '.join(row)} |\n" for row in [[h[0].upper() + h[1:] for h in headings], *body]
    )
    return top + "|---" * len(headings) + "|\n" + "".join(rest)


def claim_rows(study: Study) -> Rows:
    """Headings, then each claim of the paper."""
    yield "claim", "test", "measured", "verdict"
    for claim in study.claims:
        yield claim.statement, claim.test, claim.measured, claim.verdict


def _settings(study: Study, scores: Sequence[str]) -> Iterator[tuple[str, str, int, str]]:
    return itertools.product(study.results.scopes, METHODS, study.results.protocol.sizes, scores)


def _scores(study: Study) -> Rows:
    yield "scope", "method", "scenarios", "score", "value", "runs", "sd_between_runs"
    for scope, method, size, score in _settings(study, (*SCORES, COVERAGE)):
        runs = study.results.of_runs(method, scope, score, size)
        deviation = runs.std(ddof=1) if len(runs) > 1 else np.nan
        yield scope, method, size, score, runs.mean(), len(runs), deviation


def _tests(study: Study) -> Rows:
    yield (
        "scope",
        "method",
        "scenarios",
        "score",
        "difference",
        "low95",
        "high95",
        "p_value",
        "days",
    )
    for scope, method, size, score in _settings(study, SCORES):
        if method != REFERENCE:
            test = study.results.difference(method, scope, score, size)
            yield (
                scope,
                method,
                size,
                score,
                test.mean,
                test.low,
                test.high,
                test.p_value,
                test.days,
            )


def _thresholds(study: Study) -> Rows:
    yield "scope", "method", "scenarios", "score", "xi", "value"
    for (scope, method, size, score), xi in itertools.product(
        _settings(study, BRIER_SCORES), XI_SWEEP
    ):
        yield (
            scope,
            method,
            size,
            score,
            xi,
            study.results.mean(method, scope, at_xi(score, xi), size),
        )


def _crps(study: Study) -> Rows:
    yield "site", "local_hour", "crps"
    for name, values in zip(study.record.config.site_names, study.diagnostics.crps, strict=True):
        yield from zip(itertools.repeat(name), study.diagnostics.lead_hours, values)


def _reliability(study: Study) -> Rows:
    yield "site", "level", "observed"
    curves = study.diagnostics.reliability
    for name, shares in zip(study.record.config.site_names, curves, strict=True):
        yield from zip(itertools.repeat(name), LEVELS, shares)


def _pit(study: Study) -> Rows:
    yield "site", "bin_start", "measurements", "trajectories"
    counts = np.stack([study.diagnostics.measured_pit, study.diagnostics.trajectory_pit], axis=1)
    starts = np.linspace(0, 1, counts.shape[-1], endpoint=False)
    shares = ratio(counts, counts.sum(-1, keepdims=True))
    for name, both in zip(study.record.config.site_names, shares, strict=True):
        yield from zip(itertools.repeat(name), starts, *both)


_TABLES: dict[str, Callable[[Study], Rows]] = {
    "scores": _scores,
    "tests": _tests,
    "thresholds": _thresholds,
    "crps": _crps,
    "reliability": _reliability,
    "pit": _pit,
    "claims": claim_rows,
}


def _csv(rows: Rows) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.6g}" if math.isfinite(value) else ""
    return spreadsheet_text(value) if isinstance(value, str) else str(value)
