"""`pvstream report`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from pvstream.cli.options import ConfigOption, OutputOption, StateOption, settings


def report(
    html: Annotated[Path, typer.Option("--html", metavar="FILE", help="The page to write.")],
    config: ConfigOption = None,
    state: StateOption = None,
    output: OutputOption = None,
) -> None:
    """Write one self-contained page: health, the newest forecast and the scores."""
    from pvstream.reports.report import write_report

    paths = settings(config, state=state, output=output).paths
    write_report(paths.state, paths.output, html)
    logging.getLogger(__name__).info("wrote %s", html)
