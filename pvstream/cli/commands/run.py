"""`pvstream run`."""

from pathlib import Path
from typing import Annotated

import typer

from pvstream.cli.options import ClusterOption, ConfigOption, OutputOption, StateOption, settings


def run(
    inbox: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where files arrive. [default: ./inbox]")
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Do all that is due, then exit.")] = False,
    cluster: ClusterOption = None,
    config: ConfigOption = None,
    state: StateOption = None,
    output: OutputOption = None,
) -> None:
    """Forecast every day from the files that arrive in an inbox."""
    from pvstream.runtime.pipeline.signals import stop_on_signal
    from pvstream.storage.state.store import locked

    with stop_on_signal() as stopping:
        chosen = settings(config, state=state, output=output, inbox=inbox)
        with locked(chosen.paths.state) as store:
            from pvstream.runtime.cluster import cluster_at
            from pvstream.runtime.service.runner import serve

            with cluster_at(cluster) as workers:
                serve(store, chosen, once, stopping, workers)
