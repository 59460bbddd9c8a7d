"""`pvstream status`."""

import datetime as dt
import json
from typing import Annotated

import typer

from pvstream.cli.options import ConfigOption, StateOption, settings


def status(
    as_json: Annotated[bool, typer.Option("--json", help="Print everything, as JSON.")] = False,
    config: ConfigOption = None,
    state: StateOption = None,
) -> None:
    """Show freshness, rolling scores and alarms. Exit 0 when healthy, 1 when not."""
    from pvstream.monitor.health import problems
    from pvstream.monitor.overview import overview
    from pvstream.storage.state.acknowledgements import read_acknowledged_summary

    summary = read_acknowledged_summary(
        state if state and not config else settings(config, state=state).paths.state
    )
    now = dt.datetime.now(dt.UTC)
    found = problems(summary, now)
    if as_json:
        print(json.dumps({"healthy": not found, "problems": found, **summary}, indent=2))
    else:
        print(overview(summary, now))
    raise typer.Exit(1 if found else 0)
