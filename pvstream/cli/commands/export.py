"""`pvstream export`."""

import logging
import warnings
from pathlib import Path
from typing import Annotated

import typer

from pvstream.cli.options import ConfigOption, OutputOption, settings

log = logging.getLogger(__name__)


def export(
    day: Annotated[
        str,
        typer.Argument(
            metavar="DAY",
            help="YYYY-MM-DD or 'latest'. For an update, its origin or 'forecasts/latest'.",
        ),
    ],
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
    """Write the scenarios of a day or update as CSV, Parquet or Arrow."""
    from pvstream.storage.output.export import export_rows
    from pvstream.storage.output.layout import LATEST, UPDATES
    from pvstream.storage.output.reader import open_day, open_forecast, staleness
    from pvstream.storage.output.tables import trajectory_rows

    folder = settings(config, output=output).paths.output
    name = day.removeprefix(f"{UPDATES}/")
    # An origin has a time of day, and so a colon or the T of its folder's name.
    read = open_forecast if name != day or ":" in day or "T" in day else open_day
    with warnings.catch_warnings(record=True, action="always") as caught:
        published = read(folder, name, allow_stale=True)
    for warning in caught:
        log.warning("%s", warning.message)
    if name == LATEST and (problem := staleness(published._header)):
        log.warning("%s", problem)
    if reduce is not None:
        if reduce > len(published.weights):
            log.warning("the forecast has only %d scenarios; all are kept", len(published.weights))
        published = published.reduce(reduce)
    export_rows(trajectory_rows(published._header, published.power, published.weights), to)
