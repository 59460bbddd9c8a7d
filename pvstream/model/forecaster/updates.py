"""Forecasts from any origin to the end of the horizon, given the measurements so far."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pvstream.base.arrays import Floats, State
from pvstream.base.days import SECONDS_PER_DAY, Day
from pvstream.base.errors import InputError
from pvstream.base.randomness import Purpose, SiteStreams
from pvstream.base.records import Forecast, Weather
from pvstream.config import Config
from pvstream.model.dependence import Copula
from pvstream.model.dependence.conditional import FEWEST_SCENARIOS, given_last_step
from pvstream.model.features.recent import clear_scale
from pvstream.model.features.sky import TYPICAL_YIELD
from pvstream.model.forecaster.day_model import DayMarginals, DayModel
from pvstream.model.forecaster.draws import day_streams, with_fallback
from pvstream.model.forecaster.issued import IssuedDay, OpenDays
from pvstream.model.forecaster.lead_samples import LeadSamples
from pvstream.model.marginals.conditioning import (
    Conditioned,
    Conditioner,
    Timeline,
    persistence,
    weight_of_gap,
)
from pvstream.model.marginals.correction import ROWS_PER_DAY, Guess
from pvstream.model.marginals.distribution import KNOTS, Marginals
from pvstream.model.scoring.by_lead import LeadScores

_DAY = dt.timedelta(days=1)
# Its multiples spread evenly over 0 to 1.
_GOLDEN_RATIO = 0.618034


class Updater:
    """Joins the days of the horizon, conditions their first hours, and learns to do both."""

    def __init__(
        self, config: Config, model: DayModel, copula: Copula, days: OpenDays, scores: LeadScores
    ) -> None:
        self._config, self._model, self._copula = config, model, copula
        self._open, self._scores = days, scores
        self._conditioner, self._samples = Conditioner(config), LeadSamples(config)
        # From one origin to the next, most of the work would come out the same.
        self._predicted: dict[tuple[dt.date, int], DayMarginals] = {}
        self._drawn: tuple[dt.date, list[Floats]] | None = None

    def update(
        self,
        origin: dt.datetime,
        weather: Sequence[Weather],
        last_learned: dt.date | None,
        as_issued: IssuedDay | None,
    ) -> Forecast:
        """`weather` has every day of the horizon. The day of `as_issued` is taken from that."""
        config, today = self._config, weather[0].day
        self._predicted = {key: day for key, day in self._predicted.items() if key[0] >= today}
        days = [self._predict(each, today) for each in weather]
        first = -((days[0].day.start - origin) // config.day.step)
        span = replace(days[0].day, start=days[0].day.start + first * config.day.step)
        span = replace(span, end=days[-1].day.end)
        if span.steps < 1:
            raise InputError(f"no step of the horizon starts after {origin:%Y-%m-%d %H:%M} UTC")

        knots = np.hstack([day.marginals.knots for day in days])[:, first:]
        envelope = np.hstack([day.envelope for day in days])[:, first:]
        news = self._condition(days, first)
        knots[news.site, news.step] = news.knots
        copied = as_issued if as_issued and span.start <= as_issued.day.start < span.end else None
        if copied:
            # Sites and scenarios may have been added since that day was issued.
            sites, steps = copied.covered, _steps_of(copied.day, span)
            knots[sites, steps] = copied.marginals.knots[sites]
            envelope[sites, steps] = copied.envelope[sites]
        marginals = Marginals(knots, self._model.limits)
        trajectories = marginals.power_at(self._draw(days, first, news.gap_hours, origin))
        if copied and len(copied.trajectories) == len(trajectories):
            trajectories[:, sites, steps] = copied.trajectories[:, sites]
        self._keep_samples(origin, days, span, knots)

        names, runs = config.site_names, [each.issued for each in weather if each.issued]
        fallback_days = {
            day.day.date: tuple(names[site] for site in np.flatnonzero(day.fell_back))
            for day in days
            if day.fell_back.any() and day.day.end > span.start
        }
        fallen = set().union(*fallback_days.values())
        return Forecast(
            day=span,
            sites=names,
            capacities=self._model.capacities.copy(),
            quantiles=marginals.quantiles(),
            trajectories=trajectories,
            weights=np.full(len(trajectories), 1 / len(trajectories)),
            envelope=envelope,
            fallback_sites=tuple(name for name in names if name in fallen),
            seed=config.output.seed,
            revision=0,
            last_learned=last_learned,
            weather_issued=max(runs, default=None),
            origin=origin,
            fallback_days=fallback_days,
        )

    def note_measurements(self, date: dt.date) -> None:
        """More of a day has been measured, which the days that look back on it will see."""
        self._predicted = {
            (day, skipped): kept
            for (day, skipped), kept in self._predicted.items()
            if day - skipped * _DAY <= date
        }

    def note_training(self) -> None:
        """The models have changed."""
        self._predicted, self._drawn = {}, None

    def train(self, issued: IssuedDay) -> None:
        """One round on a day that has been measured."""
        date, run_age = issued.day.date, self._model.run_age
        lines = [self._timeline(day) for day in (self._open.get(date - _DAY), issued) if day]
        line = Timeline.joined(lines)
        self._conditioner.learn(line, line.lit.shape[1] - issued.day.steps, date.toordinal())
        if run_age and issued.run_age_days is not None:
            run_age.note_day_ahead(issued.run_age_days)
        if run_age and (found := self._samples.get(date, "age")):
            site, step, values = found
            measured = lines[-1].measured[site, step]
            known = np.flatnonzero(np.isfinite(measured))
            if len(rows := known[:: max(len(known) // ROWS_PER_DAY, 1)]):
                group, knots, inputs = np.split(values[rows], [1, 1 + KNOTS], axis=1)
                guess = Guess(knots, inputs, group[:, 0].astype(int))
                run_age.correction.learn(guess, measured[rows])

    def score(self, issued: IssuedDay, power: Floats, day_ahead: Floats) -> None:
        """Score a day's updates by lead, beside its (site, step, level) day-ahead quantiles."""
        if not (found := self._samples.get(issued.day.date, "lead")):
            return
        site, step, values = found
        keep = np.isfinite(power[site, step]) & (values[:, 0] < len(self._scores.names))
        site, step, values = site[keep], step[keep], values[keep]
        capacities = issued.capacities[site].astype(np.float32)
        quantiles = Marginals(values[:, None, 1:], issued.marginals.limits[site]).quantiles()[:, 0]
        self._scores.record(
            issued.day.date,
            values[:, 0].astype(int),
            power[site, step].astype(np.float32) / capacities,
            quantiles / capacities[:, None],
            day_ahead[site, step] / capacities[:, None],
        )

    def get_state(self) -> State:
        return {
            "conditioner": self._conditioner.correction.get_state(),
            "samples": self._samples.get_state(),
        }

    def set_state(self, state: State) -> None:
        self._conditioner.correction.set_state(state["conditioner"])
        self._samples.set_state(state["samples"])

    def _predict(self, weather: Weather, today: dt.date) -> DayMarginals:
        key = weather.day, max((weather.day - today).days - self._config.day_ahead_offset, 0)
        if key not in self._predicted or not _is_same(self._predicted[key].given, weather):
            self._predicted[key] = self._model.predict(weather, key[1])
        return self._predicted[key]

    def _timeline(self, forecast: DayMarginals | IssuedDay) -> Timeline:
        sun, measured = self._model.sun(forecast.day), self._open.get(forecast.day.date)
        scale = clear_scale(sun).astype(np.float32)
        size = scale * (measured or self._model).capacities[:, None].astype(np.float32)
        power, scores = np.full((2, *scale.shape), np.nan)
        if measured:
            power = np.where(sun.lit, measured.power, np.nan)
            scores = forecast.marginals.normal_scores(power)
        return Timeline(
            knots=forecast.marginals.knots / size[..., None],
            scale=scale,
            lit=sun.lit,
            clear=TYPICAL_YIELD * sun.clear_poa / 1000 / scale,
            envelope=forecast.envelope / size,
            measured=power / size,
            scores=scores,
        )

    def _condition(self, days: list[DayMarginals], first: int) -> Conditioned:
        """Its steps count from `first`, and its knots are power."""
        yesterday = self._open.get(days[0].day.date - _DAY)
        before = yesterday.day.steps if yesterday else 0
        line = Timeline.joined([self._timeline(day) for day in (yesterday, *days[:2]) if day])
        news = self._conditioner.condition(line, before + first)
        size = line.scale[news.site, news.step] * self._model.capacities[news.site]
        return replace(news, step=news.step - before - first, knots=news.knots * size[:, None])

    def _draw(
        self, days: list[DayMarginals], first: int, gap_hours: Floats, origin: dt.datetime
    ) -> Floats:
        config, dates = self._config, [day.day.date for day in days]
        scenarios, seed = config.output.scenarios, config.output.seed
        if self._drawn is None or self._drawn[0] != dates[0]:
            suns, kept = [day.sun for day in days], min(config.day_ahead_offset, len(days) - 1)
            drawn = self._copula.sample_days(suns, scenarios, day_streams(config, dates), kept)
            if scenarios < FEWEST_SCENARIOS:
                streams = day_streams(config, dates, Purpose.CONDITIONING)
                more = self._copula.sample_days(suns, FEWEST_SCENARIOS, streams, kept)
                drawn = [np.vstack(both) for both in zip(drawn, more, strict=True)]
            self._drawn = dates[0], drawn
        by_day = [
            with_fallback(scores, day.fell_back, day.day.date, seed)
            for scores, day in zip(self._drawn[1], days, strict=True)
        ]
        scores = np.concatenate([by_day[0][..., first:], *by_day[1:]], axis=2)
        ahead_hours = np.arange(scores.shape[2]) * days[0].day.step_s / 3600
        weights = weight_of_gap(gap_hours[:, None] + ahead_hours)
        if (reach := int(weights.any(0).sum())) and not self._copula.is_independent:
            count = int(origin.timestamp()) % 2**40
            noise = SiteStreams(seed, Purpose.CONDITIONING, count, config.site_names)
            scores[..., :reach] = given_last_step(
                scores[..., :reach],
                persistence(gap_hours),
                weights[:, :reach],
                noise.normal(slice(None), len(scores)).T,
            )
        return scores[:scenarios]

    def _keep_samples(
        self, origin: dt.datetime, days: list[DayMarginals], span: Day, knots: Floats
    ) -> None:
        today, near = days[0].day, np.array(self._scores.near_steps)
        self._samples.keep_only(set(self._open), today.date, days[-1].day.date)
        # The update that stands for a day is the last one up to a time that differs each day.
        until_s = SECONDS_PER_DAY * (today.date.toordinal() * _GOLDEN_RATIO % 1)
        stands_for_day = (origin - today.start).total_seconds() <= until_s
        for number, day in enumerate(days):
            date, offset = day.day.date, _steps_of(day.day, span).start
            site, step = np.nonzero(day.sun.high & self._samples.sites(date)[:, None])
            site, step = site[step + offset >= 0], step[step + offset >= 0]
            lead_steps, own = step + offset + 1, knots[site, step + offset]
            if (is_near := np.isin(lead_steps, near)).any():
                values = np.column_stack([near.searchsorted(lead_steps), own])[is_near]
                self._samples.put(date, "lead", site[is_near], step[is_near], values, append=True)
            if stands_for_day or not self._samples.has(date, f"lead-{number}"):
                lead_days = (lead_steps * span.step_s - 1) // SECONDS_PER_DAY
                values = np.column_stack([len(near) + lead_days, own])
                self._samples.put(date, f"lead-{number}", site, step, values)
                if day.aged:
                    odd, guess = day.aged
                    cells = day.rows.site[odd], day.rows.step[odd]
                    values = np.column_stack([guess.group, guess.knots, guess.inputs])
                    self._samples.put(date, f"age-{number}", *cells, values)


def _steps_of(day: Day, span: Day) -> slice:
    return slice((day.start - span.start) // span.step, (day.end - span.start) // span.step)


def _is_same(first: Weather, second: Weather) -> bool:
    def content(weather: Weather) -> tuple[object, ...]:
        runs = None if weather.run_times_s is None else weather.run_times_s.tobytes()
        return weather.issued, runs, {name: own.tobytes() for name, own in weather.values.items()}

    return content(first) == content(second)
