"""`pvstream backup`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from pvstream.cli.options import ConfigOption, StateOption, settings

_log = logging.getLogger(__name__)


def backup(
    to: Annotated[
        Path, typer.Option("--to", metavar="FILE", help="The copy. An earlier one is replaced.")
    ],
    config: ConfigOption = None,
    state: StateOption = None,
) -> None:
    """Write a verified copy of the state. The service may keep running."""
    from pvstream.storage.state.store import back_up

    folder = state if state and not config else settings(config, state=state).paths.state
    if recovery := back_up(folder, to):
        _log.warning("%s", recovery)
    print(f"Wrote {to} and verified its checksums.")
