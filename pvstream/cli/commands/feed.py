"""`pvstream feed`."""

import logging
import math
import time
from pathlib import Path
from typing import Annotated

import typer

from pvstream.cli.options import ConfigOption, FromOption, UntilOption, parse_day, settings

log = logging.getLogger(__name__)


def feed(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Weather and power.")],
    inbox: Annotated[Path, typer.Option(metavar="DIR", help="The daemon's inbox.")],
    pace: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, max=1e6, help="Pause between days.")
    ] = 0,
    first: FromOption = None,
    last: UntilOption = None,
    config: ConfigOption = None,
) -> None:
    """Drop history into an inbox a day at a time: its weather, then its measurements."""
    span = parse_day(first, "--from"), parse_day(last, "--until")
    if math.isnan(pace):
        raise typer.BadParameter("not a number", param_hint="--pace")
    chosen = settings(config)

    from pvstream.inputs import read_history
    from pvstream.runtime.service.feed import days_to_feed, feed_day

    history = read_history(files, chosen)
    dates = days_to_feed(history, *span)
    for number, date in enumerate(dates):
        time.sleep(pace if number else 0)
        feed_day(history, date, inbox, is_first=not number or (date - dates[number - 1]).days > 1)
        log.info("fed %s", date)
