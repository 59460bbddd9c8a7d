"""Options that several commands take, and the configuration that they add up to."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    import datetime as dt

    from pvstream.config import Config

ConfigOption = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="Settings. [default: ./pvstream.toml]"),
]
StateOption = Annotated[
    Path | None, typer.Option("--state", metavar="DIR", help="State folder. [default: ./state]")
]
OutputOption = Annotated[
    Path | None, typer.Option("--output", metavar="DIR", help="Output folder. [default: ./output]")
]
FromOption = Annotated[
    str | None, typer.Option("--from", metavar="DAY", help="First day, as YYYY-MM-DD.")
]
UntilOption = Annotated[
    str | None, typer.Option("--until", metavar="DAY", help="Last day, inclusive.")
]
HindsightOption = Annotated[
    bool,
    typer.Option("--hindsight", help="Use a run issued after issue_time if there is no other."),
]
ClusterOption = Annotated[
    str | None,
    typer.Option("--cluster", metavar="ADDRESS", help="Work on this Dask scheduler's workers."),
]
ScenariosOption = Annotated[
    int | None, typer.Option("--scenarios", metavar="N", help="Trajectories a day. [default: 200]")
]
SeedOption = Annotated[
    int | None, typer.Option("--seed", metavar="N", help="Seed of every draw. [default: 0]")
]


def settings(
    file: Path | None,
    *,
    state: Path | None = None,
    output: Path | None = None,
    inbox: Path | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
) -> "Config":
    """The config file with the flags laid over it."""
    from pvstream.config.load import load_config, override

    return override(
        load_config(file),
        paths={"state": state, "output": output, "inbox": inbox},
        output={"scenarios": scenarios, "seed": seed},
    )


def parse_day(text: str | None, option: str) -> "dt.date | None":
    """The date that an option gives, if it was given."""
    import datetime as dt

    try:
        return None if text is None else dt.date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(
            f"'{text}' is not a day such as 2013-07-01", param_hint=option
        ) from None
