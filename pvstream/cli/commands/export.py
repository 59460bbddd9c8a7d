"""`pvstream export`."""

import logging
import warnings
from pathlib import Path
from typing import Annotated

import typer

from pvstream.cli.options import ConfigOption, OutputOption, settings

log = logging.getLogger(__name__)


def export(
    day: Annotated[str, typer.Argument(metavar="DAY", help="YYYY-MM-DD, or 'latest'.")],
    to: Annotated[
        Path, typer.Option("--to", metavar="FILE", help="Ends in .csv, .parquet or .arrow.")
    ],
    reduce: Annotated[
        int | None,
        typer.Option("--reduce", metavar="N", min=1, help="Keep N weighted scenarios."),
    ] = None,
    config: ConfigOption = None,
    output: OutputOption = None,
) -> None:
    """Write a day's scenarios as CSV, Parquet or Arrow."""
    from pvstream.storage.output.export import export_rows
    from pvstream.storage.output.layout import LATEST
    from pvstream.storage.output.reader import open_day, staleness
    from pvstream.storage.output.tables import trajectory_rows

    folder = settings(config, output=output).paths.output
    with warnings.catch_warnings(record=True, action="always") as caught:
        published = open_day(folder, day, allow_stale=True)
    for warning in caught:
        log.warning("%s", warning.message)
    if day == LATEST and (problem := staleness(published._header)):
        log.warning("%s", problem)
    if reduce is not None:
        if reduce > len(published.weights):
            log.warning("the day has only %d scenarios; all are kept", len(published.weights))
        published = published.reduce(reduce)
    export_rows(trajectory_rows(published._header, published.power, published.weights), to)
