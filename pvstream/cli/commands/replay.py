"""`pvstream replay`."""

from pathlib import Path
from typing import Annotated

import typer

from pvstream.cli.options import (
    ClusterOption,
    ConfigOption,
    FromOption,
    HindsightOption,
    OutputOption,
    ScenariosOption,
    SeedOption,
    StateOption,
    UntilOption,
    parse_day,
    settings,
)


def replay(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Weather and power.")],
    first: FromOption = None,
    last: UntilOption = None,
    delay: Annotated[
        int,
        typer.Option(metavar="DAYS", min=0, max=365, help="Hold measurements back this much more."),
    ] = 0,
    hindsight: HindsightOption = False,
    scenarios: ScenariosOption = None,
    seed: SeedOption = None,
    cluster: ClusterOption = None,
    config: ConfigOption = None,
    state: StateOption = None,
    output: OutputOption = None,
) -> None:
    """Stream history day by day, and print the scores. A second call resumes."""
    days = parse_day(first, "--from"), parse_day(last, "--until")
    chosen = settings(config, state=state, output=output, scenarios=scenarios, seed=seed)

    from pvstream.cli.progress import replay_with_progress, score_table, usual_periods
    from pvstream.reports.check.flagged import warn_of_flags
    from pvstream.runtime.cluster import cluster_at
    from pvstream.runtime.replay.replay import Span

    with cluster_at(cluster) as workers:
        if workers:
            workers.connect()
        pipeline = replay_with_progress(chosen, files, Span(*days, delay, hindsight), workers)
        warn_of_flags(pipeline.forecaster.scores, pipeline.config.site_names)
        print(score_table(usual_periods(pipeline.forecaster.scores)))
