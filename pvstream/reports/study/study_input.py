"""Choosing the data, the days and the sites of a study."""

import datetime as dt
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pvstream import inputs
from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.config.load import override
from pvstream.config.section import suggestion
from pvstream.inputs.datasets import gefcom
from pvstream.inputs.tables.gefcom import SITES as GEFCOM_SITES

MAX_SITES = 12
LEAST_DAYS = 20
# Midnight to midnight at the GEFCom sites, without summer time.
_PAPER_TIMEZONE = "Australia/Brisbane"

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StudyInput:
    """A history, and the part of it that is studied. `sites` index those of its config."""

    history: inputs.History
    dates: list[dt.date]
    sites: list[int]
    name: str
    hindsight: bool = False

    @property
    def is_gefcom(self) -> bool:
        """Whether these are the paper's own sites."""
        return self.history.config.sites == GEFCOM_SITES


def open_source(
    files: Sequence[Path],
    config: Config,
    site_names: Sequence[str] = (),
    first: dt.date | None = None,
    last: dt.date | None = None,
    hindsight: bool = False,
) -> StudyInput:
    """Read the files, or GEFCom if there are none."""
    name = ", ".join(file.name for file in files[:3]) + (" and more" if len(files) > 3 else "")
    if not files:
        files, name = [gefcom.fetch()], "GEFCom2014"
        if config.sites:
            # Those sites, with their calendar and their file layouts, are another fleet's.
            config = Config(model=config.model, output=config.output, events=config.events)
    config = inputs.apply_preset(config, files)
    if config.sites == GEFCOM_SITES and "timezone" not in config.day.model_fields_set:
        config = override(config, day={"timezone": _PAPER_TIMEZONE})
    history = inputs.read_history(files, config)
    dates = _choose_dates(history, name, first or dt.date.min, last or dt.date.max)
    return StudyInput(history, dates, _choose_sites(config.site_names, site_names), name, hindsight)


def _choose_dates(
    history: inputs.History, name: str, first: dt.date, last: dt.date
) -> list[dt.date]:
    weather, measured = history.weather_span, history.observations_span
    if weather is None or measured is None:
        lacking = "weather" if weather is None else "measurements"
        raise InputError(f"{name}: a study needs weather and measurements, and finds no {lacking}")
    first, last = max(first, weather[0], measured[0]), min(last, weather[1], measured[1])
    count = max((last - first).days + 1, 0)
    if count < LEAST_DAYS:
        raise InputError(
            f"{name}: a study needs at least {LEAST_DAYS} days and has {count}; there is weather "
            f"from {weather[0]} to {weather[1]} and power from {measured[0]} to {measured[1]}"
        )
    return [first + dt.timedelta(days=number) for number in range(count)]


def _choose_sites(known: tuple[str, ...], wanted: Sequence[str]) -> list[int]:
    for name in wanted:
        if name not in known:
            raise InputError(f"--site: there is no site '{name}'{suggestion(name, list(known))}")
    chosen = [known.index(name) for name in dict.fromkeys(wanted)] or list(range(len(known)))
    if len(chosen) > MAX_SITES:
        _log.warning(
            "a study takes %d sites at most, and uses the first of %d; choose them with --site",
            MAX_SITES,
            len(chosen),
        )
    return chosen[:MAX_SITES]
