"""`pvstream check`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pvstream.cli.options import ConfigOption, settings


def check(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Weather, measurements or both.")
    ],
    dump: Annotated[
        bool, typer.Option("--dump", help="Print the rows as they were read, as CSV.")
    ] = False,
    config: ConfigOption = None,
) -> None:
    """Say how each file is read, and whether it fits the sun. Changes nothing."""
    from pvstream.reports.check.run import check_files, dump_files

    (dump_files if dump else check_files)(files, settings(config), sys.stdout)
