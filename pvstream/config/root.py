"""The whole configuration."""

import datetime as dt
from collections import Counter
from typing import Self

from pydantic import field_validator, model_validator

from pvstream.config.day import DayConfig
from pvstream.config.events import EventsConfig
from pvstream.config.inputs import ObservationsConfig, WeatherConfig
from pvstream.config.model import ModelConfig, OutputConfig
from pvstream.config.open_meteo import OpenMeteoConfig
from pvstream.config.section import Section, format_duration
from pvstream.config.service import PathsConfig, RetentionConfig, ScheduleConfig, StateConfig
from pvstream.config.sites import Site

MAX_SITES = 100_000
_MOST_SITES_INSIDE = 20_000


class Config(Section):
    """Every setting, with one attribute for each table of `pvstream.toml`.

    Each keyword is a table of docs/configuration.md, as a dict. `sites` is a list of `Site`.

    >>> roof = pvstream.Site(name="roof", latitude=48.1, longitude=11.6, capacity=10)
    >>> pvstream.Config(sites=[roof], day={"step": "15min"}).day.step
    datetime.timedelta(seconds=900)
    """

    sites: tuple[Site, ...] = ()
    day: DayConfig = DayConfig()
    weather: WeatherConfig = WeatherConfig()
    observations: ObservationsConfig = ObservationsConfig()
    model: ModelConfig = ModelConfig()
    output: OutputConfig = OutputConfig()
    events: EventsConfig = EventsConfig()
    paths: PathsConfig = PathsConfig()
    state: StateConfig = StateConfig()
    schedule: ScheduleConfig = ScheduleConfig()
    retention: RetentionConfig = RetentionConfig()
    open_meteo: OpenMeteoConfig | None = None

    @field_validator("sites")
    @classmethod
    def _sites_are_distinct(cls, sites: tuple[Site, ...]) -> tuple[Site, ...]:
        if len(sites) > MAX_SITES:
            raise ValueError(f"{len(sites):,} sites are more than the limit of {MAX_SITES:,}")
        for name, count in Counter(site.name for site in sites).items():
            if count > 1:
                raise ValueError(f"{count} sites are named '{name}'")
        return sites

    @model_validator(mode="after")
    def _updates_fall_on_steps(self) -> Self:
        every, step = self.schedule.every, self.day.step
        if every is not None and (every % step or not step <= every <= dt.timedelta(days=1)):
            raise ValueError(
                f'[schedule] every: must be a multiple of [day] step, "{format_duration(step)}", '
                'and at most "1d"'
            )
        return self

    @property
    def day_ahead_offset(self) -> int:
        """How many days after the day of its deadline a dated forecast lies."""
        issue_time = self.schedule.issue_time
        return 0 if issue_time is None else 1 + (issue_time < self.day.start)

    @property
    def has_pieces_beside(self) -> bool:
        """Whether the state's large arrays lie beside `state.sqlite`."""
        by_size = "beside" if len(self.sites) > _MOST_SITES_INSIDE else "inside"
        return (self.state.pieces or by_size) == "beside"

    @property
    def site_names(self) -> tuple[str, ...]:
        """The names of the sites, in the order that every array follows."""
        return tuple(site.name for site in self.sites)
