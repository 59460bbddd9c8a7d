"""The `pvstream` command. Each command imports its heavy modules only when it runs."""

import logging
import sys

import typer

from pvstream.base.errors import PvstreamError
from pvstream.cli.commands.ack import ack
from pvstream.cli.commands.backfill import backfill
from pvstream.cli.commands.backup import backup
from pvstream.cli.commands.check import check
from pvstream.cli.commands.demo import demo
from pvstream.cli.commands.export import export
from pvstream.cli.commands.feed import feed
from pvstream.cli.commands.init import init
from pvstream.cli.commands.replay import replay
from pvstream.cli.commands.report import report
from pvstream.cli.commands.run import run
from pvstream.cli.commands.status import status
from pvstream.cli.commands.study import study

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback()
def _root() -> None:
    """Space-time trajectories of solar power, learned online."""


for _command in (
    demo,
    init,
    check,
    backfill,
    replay,
    run,
    feed,
    status,
    ack,
    backup,
    report,
    study,
    export,
):
    app.command()(_command)


def main() -> None:
    """Run the command line. What a user can mend is one message and exit status 2."""
    logging.basicConfig(format="%(levelname)s: %(message)s", stream=sys.stderr)
    logging.getLogger("pvstream").setLevel(logging.INFO)
    try:
        app(prog_name="pvstream")
    except PvstreamError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
        sys.exit(2)
