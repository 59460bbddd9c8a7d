"""`pvstream init`."""

import logging
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from pvstream.base.errors import ConfigError


def init(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="[DIR]", help="Where to write it. [default: here]", show_default=False
        ),
    ] = Path(),
) -> None:
    """Write a commented pvstream.toml. One that exists is never overwritten."""
    from pvstream.base.atomic import replacing
    from pvstream.config.load import DEFAULT_FILE

    path = folder / DEFAULT_FILE
    if folder.exists() and not folder.is_dir():
        raise ConfigError(f"{folder}: this is a file; give the folder to write {DEFAULT_FILE} in")
    folder.mkdir(parents=True, exist_ok=True)
    template = resources.files("pvstream.config").joinpath("template.toml").read_bytes()
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise ConfigError(f"{path}: it exists already, and was left as it is") from None
    try:
        with replacing(path) as file:
            file.write(template)
    except OSError:
        # An empty file would pass for a config, and would block the next try.
        path.unlink()
        raise
    logging.getLogger(__name__).info("wrote %s; its first lines say what to do next", path)
