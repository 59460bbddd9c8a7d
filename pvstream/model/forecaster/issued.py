"""Forecasts that have gone out and are waiting for their measurements."""

import dataclasses
import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask, State, rearrange
from pvstream.base.blocks import Blocks
from pvstream.base.days import Day
from pvstream.base.lazy import copied
from pvstream.base.records import Forecast, Weather
from pvstream.config import Config
from pvstream.model.features.matrix import FeatureMatrix
from pvstream.model.marginals.distribution import Marginals

# While no measurements come at all, at least this many forecasts wait for them. It is a count and
# not a span, so that one day from a wrong clock closes no others.
_SILENCE_DAYS = 63
# Trajectories are kept only to be scored, and a large fleet's would swamp the state.
_SCORED_TRAJECTORY_BYTES = 100_000_000
_ALL_TRAJECTORY_BYTES = 800_000_000
# Whatever their size: at an issue time, today is running and yesterday may be on its way.
_UNSCORED_DAYS = 2

# The arrays of a day that have a site axis, with what a site added later has in them.
_PER_SITE = {
    "capacities": 1.0,
    "fell_back": False,
    "snow_cases": 0,
    "covered": False,
    "is_heard": False,
    "has_dusk": False,
}
_PER_STEP = {
    "envelope": 0.0,
    "power": np.nan,
    "raw_and_expected": np.nan,
    "settled": False,
    "normal_scores": np.nan,
}


@dataclass(eq=False)
class IssuedDay:
    """One day's forecast, what it was made from, and how much of the day has been learned.

    Any array with steps may be lazy, so those are replaced and never changed in place.
    """

    day: Day
    given: Weather
    weather: Weather
    """`given`, with its sources blended."""
    marginals: Marginals
    trajectories: Floats
    capacities: Floats
    envelope: Floats
    fell_back: Mask
    snow_cases: Ints
    covered: Mask
    """(site,): False for a site that joined after the day was issued."""
    rows: FeatureMatrix
    """The inputs of the steps that the models have not been trained on."""
    power: Floats
    """The clean measurements to train on."""
    raw_and_expected: Floats
    """(site, step, 2), float16: shares of capacity as measured, flagged or not, and by physics."""
    settled: Mask
    """The steps of `power` that a correction no longer changes."""
    is_heard: Mask
    """(site,): whether anything has been measured."""
    has_dusk: Mask
    """(site,): whether `learn` has had measurements up to the end of the daylight."""
    normal_scores: Floats
    """Those that the copula has learned."""
    run_age_days: float | None
    is_trained: bool
    is_late: bool
    """Whether this forecast was made after the day's deadline."""
    deadline_knots: Floats | None
    """Of a late forecast: the marginals that stood at the deadline, if any did."""
    seed: int
    revision: int
    last_learned: dt.date | None

    @property
    def is_scored(self) -> bool:
        """Whether most sites have been scored on the whole day."""
        return bool(self.has_dusk.mean() > 0.5)

    def forecast(self, sites: tuple[str, ...]) -> Forecast:
        """The forecast as its users see it, in arrays that they are free to change."""
        scenarios = len(self.trajectories)
        return Forecast(
            day=self.day,
            sites=sites,
            capacities=self.capacities.copy(),
            quantiles=self.marginals.quantiles(),
            trajectories=copied(self.trajectories),
            weights=np.full(scenarios, 1 / max(scenarios, 1)),
            envelope=np.array(self.envelope),
            fallback_sites=tuple(sites[site] for site in np.flatnonzero(self.fell_back)),
            seed=self.seed,
            revision=self.revision,
            last_learned=self.last_learned,
            weather_issued=self.weather.issued,
        )

    def knots_at_deadline(self) -> Floats | None:
        """The marginals that stood at the deadline, if any did."""
        return self.deadline_knots if self.is_late else self.marginals.knots

    def get_state(self) -> State:
        return {name: copied(getattr(self, name)) for name in _PER_SITE | _PER_STEP} | {
            "given": _of_sources(self.given),
            "variables": list(self.weather.values),
            "weather": {str(n): values for n, values in enumerate(self.weather.values.values())},
            "weather_issued": self.weather.issued and self.weather.issued.isoformat(),
            "knots": self.marginals.knots,
            "limits": self.marginals.limits,
            "trajectories": self.trajectories,
            "rows": self.rows.get_state(),
            "run_age_days": self.run_age_days,
            "is_trained": self.is_trained,
            "is_late": self.is_late,
            "deadline_knots": self.deadline_knots,
            "seed": self.seed,
            "revision": self.revision,
            "last_learned": self.last_learned and self.last_learned.isoformat(),
        }

    @classmethod
    def from_state(
        cls, day: Day, state: State, stored_at: Ints, columns: Ints, blocks: Blocks
    ) -> "IssuedDay":
        def moved(stored: Floats, fresh: float, axis: int = 0) -> Any:
            return blocks.rearrange(stored, stored_at, fresh, axis)

        values = {
            name: moved(state["weather"][str(n)], np.nan)
            for n, name in enumerate(state["variables"])
        }
        given = {name: moved(own, np.nan) for name, own in state["given"] or ()}
        issued = state["weather_issued"] and dt.datetime.fromisoformat(state["weather_issued"])
        places = np.full(len(state["limits"]), -1, np.int32)
        places[stored_at[stored_at >= 0]] = np.flatnonzero(stored_at >= 0)
        rows = FeatureMatrix(**state["rows"])
        site, inputs = places[rows.site], blocks.rearrange(rows.values, columns, np.nan, axis=1)
        if (site != rows.site).any():
            rows = dataclasses.replace(rows, site=site)
        rows = dataclasses.replace(rows, values=inputs)
        stood = state["deadline_knots"]
        return cls(
            day=day,
            given=Weather(day.date, given or values, issued),
            weather=Weather(day.date, values, issued),
            marginals=Marginals(
                moved(state["knots"], 0),
                rearrange(state["limits"], stored_at, np.inf),
            ),
            trajectories=moved(state["trajectories"], 0, axis=1),
            rows=kept_rows(rows if (site >= 0).all() else rows.take(site >= 0), blocks),
            run_age_days=state["run_age_days"],
            is_trained=state["is_trained"],
            is_late=state["is_late"],
            deadline_knots=None if stood is None else moved(stood, 0),
            seed=state["seed"],
            revision=state["revision"],
            last_learned=state["last_learned"] and dt.date.fromisoformat(state["last_learned"]),
            **{name: rearrange(state[name], stored_at, new) for name, new in _PER_SITE.items()},
            **{name: moved(state[name], new) for name, new in _PER_STEP.items()},
        )


def kept_rows(rows: FeatureMatrix, blocks: Blocks) -> FeatureMatrix:
    """Rows to wait for their measurements."""
    return FeatureMatrix(**{name: blocks.keep(own) for name, own in rows.get_state().items()})


def kept_weather(weather: Weather, blocks: Blocks) -> Weather:
    """All that an issued day needs of its weather."""
    values = {name: blocks.keep(own) for name, own in weather.values.items()}
    return Weather(weather.day, values, weather.issued)


def _of_sources(given: Weather) -> list[list[object]] | None:
    """The weather as pairs of name and values, unless it has no source and is its own blend."""
    pairs: list[list[object]] = [[name, own] for name, own in given.values.items()]
    return pairs if any("@" in name for name in given.values) else None


class OpenDays:
    """The issued days that measurements can still teach something, oldest first."""

    def __init__(self, config: Config, blocks: Blocks) -> None:
        self._config, self._blocks = config, blocks
        self._days: dict[dt.date, IssuedDay] = {}

    def __iter__(self) -> Iterator[dt.date]:
        return iter(sorted(self._days))

    def get(self, date: dt.date) -> IssuedDay | None:
        return self._days.get(date)

    def add(self, issued: IssuedDay, last_learned: dt.date | None) -> None:
        """Keep a day, in place of its earlier revision, and let go of those too old to wait for."""
        self._days[issued.day.date] = issued
        late_days = self._config.model.late_days
        waiting = [date for date in self if date <= issued.day.date]
        oldest = waiting[-max(late_days + 1, _SILENCE_DAYS) :][0]
        if last_learned:
            oldest = max(oldest, last_learned - dt.timedelta(late_days - 1))
        self._days = {date: kept for date, kept in self._days.items() if date >= oldest}

        held_bytes = 0
        for newer, date in enumerate(sorted(self._days, reverse=True)[1:], 1):
            kept = self._days[date]
            held_bytes += kept.trajectories.nbytes
            allowed = _ALL_TRAJECTORY_BYTES if newer > _UNSCORED_DAYS else np.inf
            if held_bytes > _SCORED_TRAJECTORY_BYTES and (kept.is_scored or held_bytes > allowed):
                held_bytes -= kept.trajectories.nbytes
                kept.trajectories = kept.trajectories[:0].copy()

    def remove(self, date: dt.date) -> None:
        del self._days[date]

    def ripe(self) -> list[tuple[IssuedDay, Mask]]:
        """Each day, with the sites that have reported past its daylight, so that it can be flagged.

        A morning of zeros may be a hill's shadow or an outage. Only the afternoon tells which.
        """
        found, has_later = [], np.zeros(len(self._config.sites), bool)
        for date in sorted(self._days, reverse=True):
            issued = self._days[date]
            found.append((issued, issued.has_dusk | has_later))
            has_later = has_later | issued.is_heard
        return found[::-1]

    def get_state(self) -> State:
        return {date.isoformat(): issued.get_state() for date, issued in self._days.items()}

    def set_state(self, state: State, stored_at: Ints, columns: Ints) -> None:
        days = {text: self._config.day.on(dt.date.fromisoformat(text)) for text in state}
        self._days = {
            day.date: IssuedDay.from_state(day, state[text], stored_at, columns, self._blocks)
            for text, day in days.items()
        }
