"""From files to a page, with progress on the terminal."""

import datetime as dt
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import track

from pvstream.base.atomic import blamed_on
from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.inputs.datasets.gefcom import CREDIT
from pvstream.reports.study.design import SampleSizes
from pvstream.reports.study.page import SCORE_HEADINGS, score_rows, write_study_page
from pvstream.reports.study.study import run_study
from pvstream.reports.study.study_input import open_source
from pvstream.reports.study.tables import markdown, write_tables


def study_files(
    files: Sequence[Path],
    config: Config,
    sites: Sequence[str],
    span: tuple[dt.date | None, dt.date | None],
    samples: SampleSizes,
    page: Path,
    hindsight: bool = False,
) -> str:
    """Run a study, write its page and tables, and give a summary to print."""
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--html {page}: the name must end in .html")
    source = open_source(files, config, sites, *span, hindsight)
    # Minutes of work should not end at a folder that cannot be written.
    with blamed_on(page):
        page.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=page.parent).close()
    study = run_study(source, samples, _track)
    tables = write_tables(study, page)
    write_study_page(study, page, tables)
    scope, days = study.results.scopes[-1], study.hindcast.scored
    lines = [
        f"Scores of {samples.sizes[-1]:,} {scope} trajectories, {days[0].day.date} to "
        f"{days[-1].day.date}. ▼ is significantly better than the first row, and ▲ worse.\n",
        markdown([SCORE_HEADINGS, *score_rows(study.results, scope)]),
        f"Wrote {page}, and {len(tables)} tables beside it.",
    ]
    return "\n".join(lines + [CREDIT] * study.is_gefcom)


def _track(items: Sequence[Any], description: str) -> Iterable[Any]:
    return track(items, description, console=Console(stderr=True))
