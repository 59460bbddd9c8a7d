"""The study's figures as files beside its page."""

import csv
import io
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from pvstream.base.arrays import Floats
from pvstream.base.atomic import replacing
from pvstream.base.records import LEVELS
from pvstream.model.scoring.univariate import ratio
from pvstream.reports.study.design import (
    BRIER_SCORES,
    COVERAGE,
    FAIR_ENERGY,
    METHODS,
    REFERENCE,
    SCORES,
    XI_SWEEP,
    at_xi,
)
from pvstream.reports.study.study import Study
from pvstream.storage.output.export import spreadsheet_text

TableRows = Iterator[Sequence[object]]
_KEYS = "scope", "method", "scenarios", "score"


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


def claim_rows(study: Study) -> TableRows:
    """Headings, then each claim of the paper."""
    yield "claim", "test", "measured", "verdict"
    for claim in study.claims:
        yield claim.statement, claim.test, claim.measured, claim.verdict


def _settings(study: Study, scores: Sequence[str]) -> Iterator[tuple[str, str, int, str]]:
    return itertools.product(study.results.scopes, METHODS, study.results.samples.sizes, scores)


def _scores(study: Study) -> TableRows:
    yield *_KEYS, "value", "runs", "sd_between_runs"
    for scope, method, size, score in _settings(study, (*SCORES, COVERAGE, FAIR_ENERGY)):
        runs = study.results.of_runs(method, scope, score, size)
        deviation = runs.std(ddof=1) if len(runs) > 1 else np.nan
        yield scope, method, size, score, runs.mean(), len(runs), deviation


def _tests(study: Study) -> TableRows:
    yield *_KEYS, "difference", "low95", "high95", "p_value", "days"
    for scope, method, size, score in _settings(study, SCORES):
        if method != REFERENCE:
            test = study.results.difference(method, scope, score, size)
            found = test.mean, test.low, test.high, test.p_value, test.days
            yield scope, method, size, score, *found


def _thresholds(study: Study) -> TableRows:
    yield *_KEYS, "xi", "value"
    for scope, method, size, score in _settings(study, BRIER_SCORES):
        for xi in XI_SWEEP:
            value = study.results.mean(method, scope, at_xi(score, xi), size)
            yield scope, method, size, score, xi, value


def _crps(study: Study) -> TableRows:
    yield "site", "local_hour", "crps"
    yield from _by_site(study, study.diagnostics.lead_hours, study.diagnostics.crps)


def _reliability(study: Study) -> TableRows:
    yield "site", "level", "observed"
    yield from _by_site(study, LEVELS, study.diagnostics.reliability)


def _pit(study: Study) -> TableRows:
    yield "site", "bin_start", "measurements", "trajectories"
    counts = np.stack([study.diagnostics.measured_pit, study.diagnostics.trajectory_pit])
    starts = np.linspace(0, 1, counts.shape[-1], endpoint=False)
    yield from _by_site(study, starts, *ratio(counts, counts.sum(-1, keepdims=True)))


def _by_site(study: Study, keys: Floats, *columns: Floats) -> TableRows:
    """A row for each site and key, from (site, key) columns."""
    for name, *values in zip(study.site_names, *columns, strict=True):
        yield from zip(itertools.repeat(name), keys, *values)


_TABLES: dict[str, Callable[[Study], TableRows]] = {
    "scores": _scores,
    "tests": _tests,
    "thresholds": _thresholds,
    "crps": _crps,
    "reliability": _reliability,
    "pit": _pit,
    "claims": claim_rows,
}


def _csv(rows: TableRows) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.6g}" if math.isfinite(value) else ""
    return spreadsheet_text(value) if isinstance(value, str) else str(value)
