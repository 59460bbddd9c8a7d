"""`pvstream backfill`."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from pvstream.cli.options import ConfigOption, StateOption, parse_day, settings

log = logging.getLogger(__name__)

_INTERRUPTED = 130


def backfill(
    first: Annotated[str, typer.Option("--from", metavar="DAY", help="First day, as YYYY-MM-DD.")],
    last: Annotated[str, typer.Option("--until", metavar="DAY", help="Last day, inclusive.")],
    to: Annotated[Path, typer.Option(metavar="FILE", help="A .parquet, .csv or .arrow file.")],
    config: ConfigOption = None,
    state: StateOption = None,
) -> None:
    """Fetch past weather forecasts from Open-Meteo for `replay`. A second call resumes."""
    start, end = parse_day(first, "--from"), parse_day(last, "--until")
    assert start and end
    chosen = settings(config, state=state)

    import datetime as dt

    from rich.console import Console
    from rich.progress import Progress

    from pvstream.runtime.open_meteo.backfill import Backfill
    from pvstream.runtime.open_meteo.request import Request
    from pvstream.runtime.pipeline.signals import stop_on_signal

    job = Backfill(chosen, (start, end), to, dt.datetime.now(dt.UTC))
    total, console = len(job.requests), Console(file=sys.stderr)
    calls = sum(request.calls for request in job.requests)
    log.info("%d request(s) to Open-Meteo, which count as %.0f calls", total, calls)
    with (
        stop_on_signal() as stopping,
        Progress(console=console, disable=not console.is_terminal) as bar,
    ):
        task = bar.add_task("backfill", total=total)

        def advance(request: Request) -> None:
            day = chosen.day.containing(request.end - dt.timedelta(seconds=1))
            bar.update(task, description=str(day), advance=1)
            if bar.disable:
                log.info("%d of %d fetched, up to %s", bar.tasks[0].completed, total, day)

        is_done = job.run(advance, stopping)
    if not is_done:
        log.info("stopped; the same command goes on from there")
        sys.exit(_INTERRUPTED)
    print(f"Wrote {job.rows:,} rows to {to}. Weather data by Open-Meteo.com (CC BY 4.0).")
    if holes := job.holes():
        print("Holes, where daylight hours have no radiation by the day's deadline:")
        print("\n".join(f"  {line}" for line in holes))
    else:
        print("No holes: every day has its weather by its deadline.")
