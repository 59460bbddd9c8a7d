"""Deleting what `[retention]` no longer wants kept."""

import datetime as dt
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pvstream.config import Config
from pvstream.runtime.pipeline.workspace import Workspace
from pvstream.runtime.service.inbox import Inbox
from pvstream.storage.output.writer import prune, prune_updates

log = logging.getLogger(__name__)


def replies_folder(config: Config) -> Path:
    """Where the replies of Open-Meteo are archived."""
    return config.paths.state / "open-meteo"


def apply_retention(workspace: Workspace, inbox: Inbox, now: dt.datetime) -> None:
    """Delete old days and old inputs, but no input that either snapshot has yet to take in."""
    config, newest = workspace.pipeline.config, workspace.pipeline.forecaster.last_issued
    output_days, archive_days = config.retention.output_days, config.retention.archive_days
    if output_days and newest:
        today = min(newest, config.day.containing(now))
        with _logging_os_errors():
            prune(config.paths.output, before=today - dt.timedelta(days=output_days - 1))
    last_origin = workspace.pipeline.planner.updates.last_origin
    if (forecasts_days := config.retention.forecasts_days) and last_origin:
        with _logging_os_errors():
            before_origin = min(last_origin, now) - dt.timedelta(days=forecasts_days)
            prune_updates(config.paths.output, before=before_origin)
    before = now - dt.timedelta(days=archive_days) if archive_days else None
    with _logging_os_errors():
        workspace.archive.prune(workspace.oldest_position, before)
    if before:
        with _logging_os_errors():
            inbox.prune(before)
        with _logging_os_errors():
            for reply in replies_folder(config).glob("*.json"):
                if reply.stat().st_mtime < before.timestamp():
                    reply.unlink()


@contextmanager
def _logging_os_errors() -> Iterator[None]:
    """An old file that cannot be deleted must not stop the forecasts."""
    try:
        yield
    except OSError as error:
        log.warning("old files cannot be deleted: %s", error)
