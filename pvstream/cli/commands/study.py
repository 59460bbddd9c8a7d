"""`pvstream study`."""

from pathlib import Path
from typing import Annotated

import typer

from pvstream.cli import options

_SIZES = (20, 100, 200, 400, 3000)


def study(
    html: Annotated[
        Path,
        typer.Option(
            "--html", metavar="FILE", dir_okay=False, help="The page. CSV tables go beside it."
        ),
    ],
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE...]", help="Weather and measurements. [default: GEFCom2014]"),
    ] = None,
    config: options.ConfigOption = None,
    first: options.FromOption = None,
    last: options.UntilOption = None,
    sites: Annotated[
        list[str] | None,
        typer.Option(
            "--site",
            metavar="NAME",
            help="A site to study; repeat it. The first is also studied alone.",
        ),
    ] = None,
    marginals: Annotated[
        str | None,
        typer.Option("--marginals", metavar="NAME", help="network or linear. [default: network]"),
    ] = None,
    scenarios: Annotated[
        list[int] | None,
        typer.Option(
            "--scenarios",
            metavar="N",
            help="A number of trajectories; repeat it. [default: 20, 100, 200, 400, 3000]",
        ),
    ] = None,
    runs: Annotated[
        int | None,
        typer.Option(
            "--runs",
            metavar="N",
            min=1,
            max=100,
            help="Runs at every size; the paper has 30. [default: 2, and 1 at the largest]",
        ),
    ] = None,
    seed: options.SeedOption = None,
    hindsight: options.HindsightOption = False,
) -> None:
    """Compare the methods of drawing trajectories, as the paper does."""
    from pvstream.config.load import override

    span = options.parse_day(first, "--from"), options.parse_day(last, "--until")
    settings = override(options.settings(config, seed=seed), model={"marginals": marginals})
    sizes = {
        override(settings, output={"scenarios": size}).output.scenarios
        for size in scenarios or _SIZES
    }

    from pvstream.reports.study.command import study_files
    from pvstream.reports.study.design import SampleSizes

    print(
        study_files(
            files or [],
            settings,
            sites or [],
            span,
            SampleSizes(tuple(sorted(sizes)), runs),
            html,
            hindsight,
        )
    )
