"""Reading the files, and saying what came of it."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.inputs import History, Overlaps, apply_preset
from pvstream.inputs.files import read_file, read_quietly
from pvstream.reports.check.describe import describe
from pvstream.reports.check.dump import dump
from pvstream.reports.check.summary import DataSummary


def dump_files(paths: Sequence[Path], config: Config, out: TextIO) -> None:
    """Write the rows of all files as one CSV table."""
    config = apply_preset(config, paths)
    dump([read_file(path, config) for path in paths], config, out)


def check_files(paths: Sequence[Path], config: Config, out: TextIO) -> None:
    """Describe each file and then all together. Those that cannot be read raise at the end."""

    def section(title: str, lines: Iterable[str], warnings: Iterable[str]) -> None:
        body = [*lines, *(f"warning: {warning}" for warning in warnings)]
        print("\n  ".join([title, *body]), end="\n\n", file=out)

    config = apply_preset(config, paths)
    history, overlaps, errors = History(config), Overlaps(), []
    for path in paths:
        try:
            batch = read_quietly(path, config)
        except InputError as error:
            errors.append(str(error))
            continue
        warnings = [*batch.warnings, *overlaps.add(str(path), batch)]
        section(str(path), describe(batch), warnings)
        if config.sites:
            history.add(batch)
    if len(errors) < len(paths) and config.sites:
        summary = DataSummary(history)
        section("All together", summary.lines(), summary.warnings())
    elif len(errors) < len(paths):
        print("With [[sites]] in a config, the data are also checked against the sun.", file=out)
    if errors:
        raise InputError("\nerror: ".join(errors))
