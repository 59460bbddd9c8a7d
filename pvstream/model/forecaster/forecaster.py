"""Forecast a day, then learn it."""

import datetime as dt
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from pvstream.base.arrays import Floats, Mask, State
from pvstream.base.blocks import Blocks
from pvstream.base.days import Day
from pvstream.base.errors import ConfigError, InputError
from pvstream.base.records import Forecast, Observations, Weather
from pvstream.config import Config
from pvstream.config.units import WEATHER_UNITS
from pvstream.model.dependence import make_copula
from pvstream.model.features.builder import extra_variables
from pvstream.model.forecaster import compatibility
from pvstream.model.forecaster.day_model import DayModel
from pvstream.model.forecaster.draws import draw_day
from pvstream.model.forecaster.issued import IssuedDay, OpenDays, kept_rows, kept_weather
from pvstream.model.forecaster.outcome import Outcome
from pvstream.model.forecaster.screening import Screened, screen
from pvstream.model.forecaster.training import train
from pvstream.model.forecaster.updates import Updater
from pvstream.model.marginals.climatology import Climatology
from pvstream.model.marginals.distribution import Marginals
from pvstream.model.scoring.daily import score_day
from pvstream.model.scoring.history import ScoreHistory
from pvstream.solar.sun import Sun


class Forecaster:
    """Trajectories for the sites of a config. It knows no file and no clock.

    The same calls with the same config give the same values, with or without a pause through
    `get_state` and `from_state` between any two of them.

    >>> forecaster = pvstream.Forecaster(pvstream.load_config())
    >>> forecaster.open_days, forecaster.last_issued, forecaster.last_learned
    ((), None, None)
    """

    def __init__(self, config: Config, *, _blocks: Blocks | None = None) -> None:
        if not config.sites:
            raise ConfigError(
                "no sites are configured: add a [[sites]] table for each plant to pvstream.toml "
                "(`pvstream init` writes an example)"
            )
        self.config = config
        blocks = self._blocks = _blocks or Blocks(config)
        self.scores = ScoreHistory(config, blocks)
        self.last_learned: dt.date | None = None
        self._variables = {*WEATHER_UNITS, *extra_variables(config)}
        self._model = DayModel(config, blocks)
        self._copula = make_copula(config.model.copula, config, blocks)
        self._open = OpenDays(config, blocks)
        self._updater: Updater | None = None
        if leads := self.scores.leads:
            self._updater = Updater(config, self._model, self._copula, self._open, leads)
        self._threads = ThreadpoolController()

    @property
    def open_days(self) -> tuple[dt.date, ...]:
        """The issued days that `learn` still accepts."""
        return tuple(self._open)

    @property
    def last_issued(self) -> dt.date | None:
        """The newest day that has been forecast."""
        return max(self._open, default=None)

    @property
    def measured_until(self) -> dt.datetime | None:
        """The end of the newest step of an open day whose measurement has been taken in."""
        for date in reversed(self.open_days):
            if (issued := self._open.get(date)) and issued.is_heard.any():
                steps = np.flatnonzero((np.isfinite(issued.power) | issued.settled).any(0))
                return issued.day.start + issued.day.step * int(steps.max(initial=-1) + 1)
        return None

    def forecast(self, weather: Weather, *, late: bool = False) -> Forecast:
        """Issue the forecast for the day of `weather`; for the same day again, a revision.

        The models first train on the days measured since the last forecast. Sites without usable
        weather fall back to their recent climatology. If the forecast is `late`, the one that
        stood before it is still scored, as `pinball_at_deadline`.

        >>> forecaster = pvstream.Forecaster(pvstream.load_config())
        >>> ghi = np.maximum(800 * np.sin((np.arange(24) - 3) / 16 * np.pi), 0)  # W/m²
        >>> weather = pvstream.Weather(dt.date(2025, 6, 1), {"ghi": ghi[None]})  # (site, step)
        >>> forecaster.forecast(weather).trajectories.shape  # (scenario, site, step)
        (200, 1, 24)
        """
        weather = self._checked_weather(weather)
        if self.last_learned and weather.day <= self.last_learned:
            raise InputError(
                f"{weather.day} cannot be forecast: measurements of {self.last_learned} have "
                "been learned, which were not known before that day"
            )
        earlier, output = self._open.get(weather.day), self.config.output
        with self._one_thread():
            self._train()
            predicted = self._model.predict(weather)
            envelope, blocks = predicted.envelope, self._blocks
            trajectories = blocks.empty((output.scenarios, *envelope.shape), np.float32)
            draw = partial(draw_day, weather.day, output.scenarios, output.seed)
            per_site = self._copula, predicted.sun, predicted.marginals, predicted.fell_back
            for sites, power in blocks.each(draw, *per_site):
                trajectories[:, sites] = power
        blended = kept_weather(predicted.weather, blocks)
        has_sources = any("@" in name for name in weather.values)
        issued = IssuedDay(
            day=predicted.day,
            given=kept_weather(weather, blocks) if has_sources else blended,
            weather=blended,
            marginals=predicted.marginals,
            trajectories=trajectories,
            capacities=self._model.capacities,
            envelope=blocks.keep(envelope),
            snow_cases=predicted.snow_cases,
            fell_back=predicted.fell_back,
            covered=np.ones(len(envelope), bool),
            rows=kept_rows(predicted.rows, blocks),
            run_age_days=predicted.run_age_days,
            power=blocks.keep(np.full(envelope.shape, np.nan)),
            raw_and_expected=blocks.keep(np.full((*envelope.shape, 2), np.nan, np.float16)),
            settled=blocks.keep(np.zeros(envelope.shape, bool)),
            is_heard=np.zeros(len(envelope), bool),
            has_dusk=np.zeros(len(envelope), bool),
            normal_scores=blocks.keep(np.full(envelope.shape, np.nan, np.float32)),
            is_trained=False,
            is_late=late,
            deadline_knots=earlier.knots_at_deadline() if earlier and late else None,
            seed=self.config.output.seed,
            revision=earlier.revision + 1 if earlier else 0,
            last_learned=self.last_learned,
        )
        self._open.add(issued, self.last_learned)
        self._model.sky(issued, predicted.sky)
        return issued.forecast(self.config.site_names)

    def update(
        self, origin: dt.datetime, weather: Iterable[Weather], *, as_issued: dt.date | None = None
    ) -> Forecast:
        """Forecast the steps from `origin` to the end of the horizon, given those measured so far.

        `[schedule] every` or `horizon_days` must be set. `weather` has the newest forecast of each
        day from the origin's on, and a day without one falls back. Measurements count once they
        have gone to `observe` or `learn`, so their day must have been forecast. The day
        `as_issued` is copied from its own forecast.

        >>> config = pvstream.Config(sites=pvstream.load_config().sites, schedule={"every": "1h"})
        >>> origin = dt.datetime(2025, 6, 1, 10, tzinfo=dt.UTC)
        >>> pvstream.Forecaster(config).update(origin, []).trajectories.shape
        (200, 1, 38)
        """
        if self._updater is None:
            raise ConfigError("an update needs [schedule] every or horizon_days in the config")
        if not isinstance(origin, dt.datetime) or origin.tzinfo is None:
            raise InputError(f"an origin must be a datetime with a time zone; {origin!r} is not")
        origin = origin.astimezone(dt.UTC)
        if (until := self.measured_until) and until > origin:
            raise InputError(
                f"no update can be made at {origin:%Y-%m-%d %H:%M} UTC: measurements up to "
                f"{until:%Y-%m-%d %H:%M} have been given, which were not known by then"
            )
        given = {each.day: each for each in map(self._checked_weather, weather)}
        today, reach_days = self.config.day.containing(origin), self.config.schedule.reach_days
        dates = [today + dt.timedelta(days) for days in range(reach_days + 1)]
        with self._one_thread():
            self._train()
            return self._updater.update(
                origin,
                [given.get(date) or Weather(date) for date in dates],
                self.last_learned,
                self._open.get(as_issued) if as_issued else None,
            )

    def observe(self, observations: Observations) -> None:
        """Let the next forecasts see what has been measured of a day that is still running.

        Nothing is scored or learned. A day that is not among `open_days` is passed over.

        >>> forecaster = pvstream.Forecaster(pvstream.load_config())
        >>> forecast = forecaster.forecast(pvstream.Weather(dt.date(2025, 6, 1)))
        >>> morning = np.where(np.arange(24) < 3, 0.0, np.nan)  # in the unit of capacity
        >>> forecaster.observe(pvstream.Observations(forecast.day.date, morning[None]))
        """
        _check_day(observations.day)
        if issued := self._open.get(observations.day):
            self._take_in(issued, observations)

    def learn(self, observations: Observations) -> Outcome | None:
        """Score a day against what was issued for it, and keep it for the models to train on.

        Give all that is known of the day, and call again when more comes: how it is cut into
        pieces changes nothing. A value corrected after its day was complete changes the scores
        only. The result is None, and nothing is learned, for a day not among `open_days`.

        >>> forecaster = pvstream.Forecaster(pvstream.load_config())
        >>> forecast = forecaster.forecast(pvstream.Weather(dt.date(2025, 6, 1)))
        >>> power = forecast.trajectories[0]  # (site, step), in the unit of capacity
        >>> outcome = forecaster.learn(pvstream.Observations(forecast.day.date, power))
        >>> forecaster.last_learned
        datetime.date(2025, 6, 1)
        """
        _check_day(observations.day)
        issued = self._open.get(observations.day)
        if issued is None:
            return None
        day, sun = issued.day, self._model.sun(issued.day)
        seen = self._take_in(issued, observations)
        power, flags, is_measured = seen.power, seen.flags, np.isfinite(seen.measured)
        issued.has_dusk |= (is_measured & _from_dusk(sun)).any(1)
        is_final = np.isfinite(power) & is_measured.all(1, keepdims=True)
        issued.settled = self._blocks.keep(issued.settled | is_final)
        if np.isfinite(power).any():
            self.last_learned = max(day.date, self.last_learned or day.date)

        forecast = issued.forecast(self.config.site_names)
        at_deadline = None if issued.is_late else forecast.quantiles
        if issued.deadline_knots is not None:
            at_deadline = Marginals(issued.deadline_knots, issued.marginals.limits).quantiles()
        with self._one_thread():
            climatology = Climatology(seen.recent, issued.capacities)
            events, previous = self.config.events, self.scores.get(day.date)
            scores = score_day(
                forecast,
                power,
                sun,
                climatology,
                flags,
                events,
                previous,
                at_deadline,
                self._blocks,
            )
        self.scores.record(scores)
        if self._updater:
            self._updater.score(issued, power)
        return Outcome(
            forecast=forecast,
            weather=issued.weather,
            sun=sun,
            sky=seen.sky,
            measured=seen.measured,
            power=power,
            flags=flags,
            scores=scores,
            marginals=issued.marginals,
        )

    def sources(self) -> dict[str, dict[str, Any]]:
        """The `weight`, `error` and `last_day` of each named weather source."""
        return self._model.sources.summary()

    def issued(self, date: dt.date) -> IssuedDay | None:
        """What was issued for one of `open_days`."""
        return self._open.get(date)

    def withdraw(self, date: dt.date) -> None:
        """Forget the forecast for one of `open_days`."""
        self._open.remove(date)

    def correlation(self, max_sites: int = 20) -> tuple[tuple[str, ...], Floats]:
        """The first few sites, and the correlation of their errors on the 15-node daylight grid."""
        return self.config.site_names[:max_sites], self._copula.correlation(max_sites)

    def get_state(self) -> State:
        """All that has been learned, as nested dicts of NumPy arrays and JSON values."""
        return {
            "config": compatibility.describe(self.config),
            "last_learned": self.last_learned and self.last_learned.isoformat(),
            "copula": self._copula.get_state(),
            "scores": self.scores.get_state(),
            "open": self._open.get_state(),
            "updates": self._updater and self._updater.get_state(),
        } | self._model.get_state()

    @classmethod
    def from_state(
        cls, config: Config, state: State, *, _blocks: Blocks | None = None
    ) -> "Forecaster":
        """Go on from a state. `config` may have other sites and inputs, in any order."""
        self = cls(config, _blocks=_blocks)
        stored_at = compatibility.stored_sites(config, state["config"])
        self.last_learned = state["last_learned"] and dt.date.fromisoformat(state["last_learned"])
        self._model.set_state(state, stored_at)
        self._copula.set_state(state["copula"], stored_at)
        self.scores.set_state(state["scores"])
        self._open.set_state(state["open"], stored_at, self._model.stored_columns(state))
        if self._updater and state["updates"]:
            self._updater.set_state(state["updates"])
        return self

    def _one_thread(self) -> Any:
        """Matrices this small gain nothing from threads, and results must not depend on them."""
        return self._threads.limit(limits=1, user_api="blas")

    def _checked(self, day: Day, name: str, given: Floats | Mask) -> Floats:
        values = np.array(given, dtype=float)
        if values.shape != (len(self.config.sites), day.steps):
            raise InputError(
                f"{name} for {day.date} has shape {values.shape}, but there are "
                f"{len(self.config.sites)} sites and {day.steps} steps"
            )
        return np.where(np.abs(values) < 1e30, values, np.nan)

    def _checked_weather(self, weather: Weather) -> Weather:
        _check_day(weather.day)
        named = {name.partition("@")[0] for name in weather.values}
        if named and self._variables.isdisjoint(named):
            raise InputError(
                f"the weather for {weather.day} has no variable that is known, such as 'ghi': "
                f"it has {', '.join(map(repr, weather.values))}"
            )
        day, runs_s = self.config.day.on(weather.day), weather.run_times_s
        return Weather(
            day.date,
            {k: self._checked(day, k, v).astype(np.float32) for k, v in weather.values.items()},
            weather.issued,
            None if runs_s is None else self._checked(day, "run_times_s", runs_s),
        )

    def _take_in(self, issued: IssuedDay, observations: Observations) -> Screened:
        day, curtailed = issued.day, observations.curtailed
        screened = screen(
            self._checked(day, "power", observations.power),
            None if curtailed is None else self._checked(day, "curtailed", curtailed) > 0,
            issued,
            self._open.get(day.date - dt.timedelta(days=1)),
            self._model,
        )
        if self._updater:
            self._updater.note_measurements(day.date)
        return screened

    def _train(self) -> None:
        train(self._open, self._model, self._copula, self._updater)


def _from_dusk(sun: Sun) -> Mask:
    """The last lit step of each site, and the steps after it."""
    return np.asarray(sun.lit[:, ::-1].cumsum(1)[:, ::-1] <= 1)


def _check_day(day: object) -> None:
    # A datetime is a date to `isinstance`, but equals none.
    if type(day) is not dt.date:
        raise InputError(f"a day must be a datetime.date, and {day!r} is not")
