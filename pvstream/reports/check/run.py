"""Reading the files, and saying what came of it."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.inputs import History, apply_preset
from pvstream.inputs.files import read_file, read_quietly
from pvstream.reports.check.describe import describe, doubtful_units
from pvstream.reports.check.dump import dump
from pvstream.reports.check.overlap import Overlaps
from pvstream.reports.check.survey import Survey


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
    history, overlaps, faults = History(config), Overlaps(), []
    for path in paths:
        try:
            batch = read_quietly(path, config)
        except InputError as error:
            faults.append(str(error))
            continue
        doubts = [*batch.warnings, *doubtful_units(batch), *overlaps.add(str(path), batch)]
        section(str(path), describe(batch), doubts)
        if config.sites:
            history.add(batch)
    if len(faults) < len(paths) and config.sites:
        survey = Survey(history)
        section("All together", survey.lines(), survey.warnings())
    elif len(faults) < len(paths):
        print("With [[sites]] in a config, the data are also checked against the sun.", file=out)
    if faults:
        raise InputError("\nerror: ".join(faults))
