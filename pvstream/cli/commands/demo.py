"""`pvstream demo`."""

from pathlib import Path
from typing import Annotated

import typer


def demo(
    synthetic: Annotated[
        bool, typer.Option("--synthetic", help="Use simulated plants; needs no network.")
    ] = False,
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="[default: ./pvstream-demo/state]")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="[default: ./pvstream-demo/output]")
    ] = None,
) -> None:
    """Get GEFCom2014 solar, replay it, print the scores and write a report."""
    from pvstream.cli.demo_run import run_demo

    run_demo(synthetic, state, output)
