"""The study's page."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pvstream.inputs.datasets.gefcom import CREDIT
from pvstream.reports.pages.shell import number, write_page
from pvstream.reports.study import diagnostics, figures
from pvstream.reports.study.design import COVERAGE, METHOD_LABELS, METHODS, SCORES
from pvstream.reports.study.results import Results
from pvstream.reports.study.study import Study

SCORE_HEADINGS = ("Method", *SCORES, "Daily energy in 90% band")


@dataclass(frozen=True)
class ScoreCell:
    """A score, and "better" or "worse" if it differs significantly from the reference's."""

    text: str
    sign: str = ""

    @property
    def mark(self) -> str:
        """The sign as a symbol, pointing the way that the score differs."""
        return {"": "", "better": "▼", "worse": "▲"}[self.sign]

    def __str__(self) -> str:
        return f"{self.text} {self.mark}".rstrip()


def score_rows(results: Results, scope: str) -> list[list[ScoreCell]]:
    """A row under `SCORE_HEADINGS` for each method, at the largest number of trajectories."""
    return [
        [
            ScoreCell(METHOD_LABELS[method]),
            *(_score_cell(results, method, scope, score) for score in SCORES),
            ScoreCell(number(results.mean(method, scope, COVERAGE), ".0%")),
        ]
        for method in METHODS
    ]


def write_study_page(study: Study, path: Path, tables: Sequence[Path]) -> None:
    """Write one self-contained file, which names the `tables` beside it."""
    scopes = study.results.scopes[::-1]
    write_page(
        path,
        "pvstream.reports.study",
        "study.html",
        study=study,
        config=study.hindcast.config,
        samples=study.results.samples,
        credit=CREDIT if study.is_gefcom else "",
        tables=[table.name for table in tables],
        headings=SCORE_HEADINGS,
        scores={scope: score_rows(study.results, scope) for scope in scopes},
        by_size={scope: figures.scores_by_size(study, scope) for scope in scopes},
        sites_drawn=figures.SITES_DRAWN,
        example_scenarios=diagnostics.EXAMPLE_SCENARIOS,
        pit_scenarios=diagnostics.PIT_SCENARIOS,
        scatter=figures.scatter(study),
        fans=figures.examples(study, as_fan=True),
        trajectories=figures.examples(study, as_fan=False),
        reliability=figures.reliability(study),
        crps=figures.crps(study),
        calibration=figures.calibration(study),
        correlation=figures.correlation(study),
        thresholds=figures.thresholds(study),
    )


def _score_cell(results: Results, method: str, scope: str, score: str) -> ScoreCell:
    text = figures.format_score(results.mean(method, scope, score))
    test = results.difference(method, scope, score)
    return ScoreCell(text, ("better" if test.mean < 0 else "worse") if test.is_real else "")
