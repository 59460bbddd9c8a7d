"""What a replay shows: a progress bar on stderr, and scores on stdout."""

import datetime as dt
import gc
import logging
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import progress
from rich.console import Console

from pvstream.base.blocks import Workers
from pvstream.config import Config
from pvstream.model.scoring.history import FLEET_DAYS, ROLLING_DAYS, ScoreHistory
from pvstream.runtime.pipeline.pipeline import Pipeline
from pvstream.runtime.pipeline.signals import stop_on_signal
from pvstream.runtime.replay.replay import Replay, Span
from pvstream.storage.state.store import locked

log = logging.getLogger(__name__)

_INTERRUPTED = 130
_COLUMNS = {
    "pinball": ".5f",
    "crps": ".5f",
    "reliability": ".4f",
    "skill": ".3f",
    "energy": ".4f",
    "variogram": ".4g",
    "total_cover90": ".3f",
}


def replay_with_progress(
    config: Config, files: list[Path], span: Span, workers: Workers | None = None
) -> Pipeline:
    """Replay to the end. On SIGTERM or Ctrl-C, save and exit."""
    with locked(config.paths.state) as store:
        replay = Replay(store, config, files, span, workers)
        # The libraries and the config stay for good, so the collector need not go over them.
        gc.freeze()
        with stop_on_signal() as stopping, _progress_bar(replay.days_left) as bar:
            task, days = bar.add_task("replay", total=replay.days_left), 0

            def advance(date: dt.date) -> None:
                nonlocal days
                days += 1
                bar.update(
                    task, description=str(date), completed=days, total=days + replay.days_left
                )

            if is_done := replay.run(advance, stopping):
                bar.update(task, total=days)
    if not is_done:
        newest = replay.pipeline.forecaster.last_issued
        log.info("stopped after %s; the same command goes on from there", newest or "reading")
        sys.exit(_INTERRUPTED)
    return replay.pipeline


def usual_periods(scores: ScoreHistory) -> dict[str, dict[str, Any]]:
    """The scores of the whole stream, and of each rolling window that is shorter."""
    whole = scores.summary()
    shorter = [days for days in reversed(ROLLING_DAYS) if days < whole["days"]]
    return {"all": whole} | {f"last {days}": scores.rolling(days) for days in shorter}


def score_table(periods: Mapping[str, Mapping[str, Any]]) -> str:
    """The fleet's scores, with a row for each period."""
    whole = next(iter(periods.values()))
    if not whole["days"]:
        return "No scores: no day that was forecast has been measured yet."
    columns = dict(_COLUMNS)
    if whole["fleet"]["pinball_at_deadline"] != whole["fleet"]["pinball"]:
        columns["pinball_at_deadline"] = _COLUMNS["pinball"]
    rows = [["period", "days", *columns, "from"]]
    for name, period in periods.items():
        scores = period["fleet"]
        cells = ["-" if scores[n] is None else format(scores[n], f) for n, f in columns.items()]
        rows.append([name, str(period["days"]), *cells, period["first"] or "-"])
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows]
    title = f"Scores from {whole['first']} to {whole['last']}, on power as a share of capacity"
    if whole["days"] >= FLEET_DAYS:
        lines.append(f"Scores are kept for {FLEET_DAYS:,} days, so 'all' goes back no further.")
    return "\n".join([title, *lines])


@contextmanager
def _progress_bar(days: int) -> Iterator[progress.Progress]:
    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("days"),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    stderr, console = sys.stderr, Console(file=sys.stderr)
    handlers = [
        handler
        for handler in logging.getLogger().handlers
        if isinstance(handler, logging.StreamHandler) and handler.stream is stderr
    ]
    with progress.Progress(
        *columns, console=console, refresh_per_second=4, disable=not days
    ) as bar:
        # On a terminal, rich swaps in a stream that prints above the bar.
        for handler in handlers:
            handler.setStream(sys.stderr)
        try:
            yield bar
        finally:
            for handler in handlers:
                handler.setStream(stderr)
