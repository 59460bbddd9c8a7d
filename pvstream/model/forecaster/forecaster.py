"""Forecast a day, then learn it."""

import datetime as dt
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from pvstream.base.arrays import Floats, Mask, State, find_names
from pvstream.base.days import Day
from pvstream.base.errors import ConfigError, InputError
from pvstream.base.randomness import Purpose, SiteStreams
from pvstream.base.records import Forecast, Observations, Weather
from pvstream.config import Config
from pvstream.config.units import WEATHER_UNITS
from pvstream.model.dependence import make_copula
from pvstream.model.features.builder import DayConditions, FeatureBuilder, extra_variables
from pvstream.model.features.flags import FlagContext, clean_power, flag_power
from pvstream.model.features.matrix import FeatureMatrix
from pvstream.model.features.recent import RecentOutput
from pvstream.model.features.sky import Sky, read_sky
from pvstream.model.forecaster import compatibility
from pvstream.model.forecaster.issued import IssuedDay, OpenDays
from pvstream.model.forecaster.outcome import Outcome
from pvstream.model.marginals import make_regressor
from pvstream.model.marginals.calibration import Calibration
from pvstream.model.marginals.climatology import climatology_quantiles, fallback_knots
from pvstream.model.marginals.distribution import KNOTS, Marginals
from pvstream.model.scoring.daily import score_day
from pvstream.model.scoring.history import ScoreHistory
from pvstream.solar.sun import Geometry, Sun

# Without weather, not knowing whether the day is sunny is an error that all its steps share.
_FALLBACK_SHARED_VARIANCE = 0.35


class Forecaster:
    """Day-ahead trajectories for the sites of a config. It knows no file and no clock.

    The same calls with the same config give the same values, with or without a pause through
    `get_state` and `from_state` between any two of them.

    >>> forecaster = pvstream.Forecaster(pvstream.load_config())
    >>> forecaster.open_days, forecaster.last_issued, forecaster.last_learned
    ((), None, None)
    """

    def __init__(self, config: Config) -> None:
        if not config.sites:
            raise ConfigError(
                "no sites are configured: add a [[sites]] table for each plant to pvstream.toml "
                "(`pvstream init` writes an example)"
            )
        self.config = config
        self.scores = ScoreHistory(config)
        self.last_learned: dt.date | None = None
        self._capacities = np.array([site.capacity for site in config.sites])
        self._limits = _round_down([site.ac_limit or np.inf for site in config.sites])
        self._sun = functools.lru_cache(maxsize=4)(Geometry(config.sites).sun)
        self._recent = RecentOutput(len(config.sites), int(config.day.step.total_seconds()))
        self._variables = {*WEATHER_UNITS, *extra_variables(config)}
        self._inputs = FeatureBuilder(config)
        any_day = config.day.on(dt.date(2001, 1, 1))
        columns, _ = self._inputs.build(self._conditions(any_day, Weather(any_day.date)))
        self._column_names = [column.name for column in columns]
        self._regressor = make_regressor(config, columns)
        self._calibration = Calibration()
        self._copula = make_copula(config.model.copula, config)
        self._open = OpenDays(config)
        self._threads = ThreadpoolController()

    @property
    def open_days(self) -> tuple[dt.date, ...]:
        """The issued days that `learn` still accepts."""
        return tuple(self._open)

    @property
    def last_issued(self) -> dt.date | None:
        """The newest day that has been forecast."""
        return max(self._open, default=None)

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
        _check_day(weather.day)
        if weather.values and not self._variables.intersection(weather.values):
            raise InputError(
                f"the weather for {weather.day} has no variable that is known, such as 'ghi': "
                f"it has {', '.join(map(repr, weather.values))}"
            )
        if self.last_learned and weather.day <= self.last_learned:
            raise InputError(
                f"{weather.day} cannot be forecast: measurements of {self.last_learned} have "
                "been learned, which were not known before that day"
            )
        day = self.config.day.on(weather.day)
        values = {name: self._checked(day, name, given) for name, given in weather.values.items()}
        weather = Weather(
            day.date, {k: v.astype(np.float32) for k, v in values.items()}, weather.issued
        )
        earlier = self._open.get(day.date)
        with self._one_thread():
            self._train()
            now = self._conditions(day, weather)
            _, rows = self._inputs.build(now)
            marginals = self._marginals(now, rows)
            trajectories = marginals.power_at(self._draw_scores(now))
        envelope = now.past.envelope(now.sun) * self._capacities[:, None]
        issued = IssuedDay(
            day=day,
            weather=weather,
            marginals=marginals,
            trajectories=trajectories,
            capacities=self._capacities,
            envelope=np.minimum(envelope, self._limits[:, None]).astype(np.float32),
            fell_back=~now.sky.has_weather,
            covered=np.ones(len(self._capacities), bool),
            rows=rows,
            power=np.full(envelope.shape, np.nan),
            settled=np.zeros(envelope.shape, bool),
            is_heard=np.zeros(len(envelope), bool),
            has_dusk=np.zeros(len(envelope), bool),
            normal_scores=np.full(envelope.shape, np.nan, np.float32),
            is_trained=False,
            is_late=late,
            deadline_knots=earlier.knots_at_deadline() if earlier and late else None,
            seed=self.config.output.seed,
            revision=earlier.revision + 1 if earlier else 0,
            last_learned=self.last_learned,
        )
        self._open.add(issued, self.last_learned)
        return issued.forecast(self.config.site_names)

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
        day, sun = issued.day, self._sun(issued.day)
        measured, flags, sky, recent_shares = self._take_in(issued, observations)
        power, is_measured = clean_power(measured, flags), np.isfinite(measured)
        issued.has_dusk |= (is_measured & _from_dusk(sun)).any(1)
        issued.settled |= np.isfinite(power) & is_measured.all(1, keepdims=True)
        if np.isfinite(power).any():
            self.last_learned = max(day.date, self.last_learned or day.date)

        forecast = issued.forecast(self.config.site_names)
        at_deadline = None if issued.is_late else forecast.quantiles
        if issued.deadline_knots is not None:
            at_deadline = Marginals(issued.deadline_knots, issued.marginals.limits).quantiles()
        with self._one_thread():
            climatology = climatology_quantiles(recent_shares) * issued.capacities[:, None, None]
            events, previous = self.config.events, self.scores.get(day.date)
            scores = score_day(
                forecast, power, sun, climatology, flags, events, previous, at_deadline
            )
        self.scores.record(scores)
        return Outcome(
            forecast=forecast,
            weather=issued.weather,
            sun=sun,
            sky=sky,
            measured=measured,
            power=power,
            flags=flags,
            scores=scores,
            marginals=issued.marginals,
        )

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
            "columns": self._column_names,
            "last_learned": self.last_learned and self.last_learned.isoformat(),
            "calibration": self._calibration.get_state(),
            "scores": self.scores.get_state(),
            "regressor": self._regressor.get_state(),
            "open": self._open.get_state(),
        } | {name: part.get_state() for name, part in self._per_site_parts().items()}

    @classmethod
    def from_state(cls, config: Config, state: State) -> "Forecaster":
        """Go on from a state. `config` may have other sites and inputs, in any order."""
        self = cls(config)
        stored_at = compatibility.stored_sites(config, state["config"])
        columns = find_names(self._column_names, state["columns"])
        self._regressor.set_state(state["regressor"], stored_at, columns)
        self._open.set_state(state["open"], stored_at, columns)
        self.last_learned = state["last_learned"] and dt.date.fromisoformat(state["last_learned"])
        self._calibration.set_state(state["calibration"])
        self.scores.set_state(state["scores"])
        for name, part in self._per_site_parts().items():
            part.set_state(state[name], stored_at)
        return self

    def _per_site_parts(self) -> dict[str, Any]:
        return {"recent": self._recent, "inputs": self._inputs, "copula": self._copula}

    def _one_thread(self) -> Any:
        """Matrices this small gain nothing from threads, and results must not depend on them."""
        return self._threads.limit(limits=1, user_api="blas")

    def _checked(self, day: Day, name: str, given: Floats | Mask) -> Floats:
        values = np.array(given, dtype=float)
        if values.shape != (len(self._capacities), day.steps):
            raise InputError(
                f"{name} for {day.date} has shape {values.shape}, but there are "
                f"{len(self._capacities)} sites and {day.steps} steps"
            )
        return np.where(np.abs(values) < 1e30, values, np.nan)

    def _conditions(self, day: Day, weather: Weather) -> DayConditions:
        sun = self._sun(day)
        sky = read_sky(weather.values, sun, self._capacities)
        return DayConditions(day, sun, sky, weather.values, self._recent.before(day))

    def _marginals(self, now: DayConditions, rows: FeatureMatrix) -> Marginals:
        shares = np.zeros((*now.sun.lit.shape, KNOTS), np.float32)
        if not now.sky.has_weather.all():
            shares[...] = fallback_knots(now.past, now.sun) * now.sun.lit[..., None]
        ratios = self._calibration.apply(self._regressor.predict(rows))
        shares[rows.site, rows.step] = ratios * rows.scale[:, None]
        shares *= self._capacities[:, None, None]
        return Marginals(shares, self._limits)

    def _draw_scores(self, now: DayConditions) -> Floats:
        scenarios = self.config.output.scenarios
        # By the day, so that a revision moves the paths no more than it moves their marginals.
        seed, count = self.config.output.seed, now.day.date.toordinal()
        streams = SiteStreams(seed, Purpose.SAMPLING, count, self.config.site_names)
        scores = self._copula.sample(now.sun, scenarios, streams)
        blind = ~now.sky.has_weather
        if blind.any():
            shared = np.sqrt(_FALLBACK_SHARED_VARIANCE) * streams.shared.normal(
                size=(scenarios, 1, 1)
            )
            scores[:, blind] = np.sqrt(1 - _FALLBACK_SHARED_VARIANCE) * scores[:, blind] + shared
        return scores

    def _take_in(
        self, issued: IssuedDay, observations: Observations
    ) -> tuple[Floats, NDArray[np.uint8], Sky, Floats]:
        """Keep the clean measurements. Gives all of them, their flags, and what they went by."""
        day, sun, capacities = issued.day, self._sun(issued.day), issued.capacities[:, None]
        measured = self._checked(day, "power", observations.power)
        measured[~issued.covered] = np.nan
        curtailed = None
        if observations.curtailed is not None:
            curtailed = self._checked(day, "curtailed", observations.curtailed) > 0
        sky = read_sky(issued.weather.values, sun, issued.capacities)
        recent_shares = self._recent.shares_before(day)
        context = FlagContext(
            sun=sun,
            sky=sky,
            weather=issued.weather.values,
            step_hours=day.step_s / 3600,
            limits=issued.marginals.limits / issued.capacities,
            recent_peaks=np.fmax.reduce(recent_shares, axis=(1, 2), initial=0),
        )
        flags = flag_power(measured / capacities, curtailed, context)
        news = np.isfinite(measured) & ~issued.settled
        issued.power = np.where(news, clean_power(measured, flags), issued.power)
        issued.is_heard |= np.isfinite(measured).any(1)
        self._recent.record(day, sun, issued.power / capacities, sky.physical_share, news)
        return measured, flags, sky, recent_shares

    def _train(self) -> None:
        """Train on the days that can be flagged by now, in their order: one round for each."""
        for issued, ripe_sites in self._open.ripe():
            rows = issued.rows
            is_due = ripe_sites[rows.site] & np.isfinite(issued.power[rows.site, rows.step])
            if is_due.any():
                issued.rows = rows.take(~is_due)
                self._train_on(issued, rows.take(is_due))

    def _train_on(self, issued: IssuedDay, rows: FeatureMatrix) -> None:
        sun, cells = self._sun(issued.day), (rows.site, rows.step)
        ratio = issued.power[cells] / issued.capacities[rows.site] / rows.scale
        self._regressor.learn(rows, ratio.astype(np.float32), not issued.is_trained)
        issued.is_trained = issued.settled[cells] = True

        seen, scores = issued.normal_scores, issued.normal_scores.copy()
        scores[cells] = issued.marginals.normal_scores(issued.power)[cells]
        issued.normal_scores = scores
        self._copula.update(issued.day.date, scores, sun, seen)
        telling = np.isnan(seen) & np.isfinite(scores) & sun.high
        self._calibration.update(scores[telling], telling.sum() / max(sun.high.sum(), 1))


def _from_dusk(sun: Sun) -> Mask:
    """The last lit step of each site, and the steps after it."""
    return np.asarray(sun.lit[:, ::-1].cumsum(1)[:, ::-1] <= 1)


def _check_day(day: object) -> None:
    # A datetime is a date to `isinstance`, but equals none.
    if type(day) is not dt.date:
        raise InputError(f"a day must be a datetime.date, and {day!r} is not")


def _round_down(limits: list[float]) -> Floats:
    """The nearest float32 values that are not above the limits."""
    nearest = np.array(limits, np.float32)
    return np.where(nearest > np.array(limits), np.nextafter(nearest, np.float32(0)), nearest)
