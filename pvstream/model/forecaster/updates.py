"""Forecasts from any origin to the end of the horizon, given the measurements so far."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pvstream.base.arrays import Floats, State
from pvstream.base.blocks import by_block, joined, second_axis
from pvstream.base.days import SECONDS_PER_DAY, Day
from pvstream.base.errors import InputError
from pvstream.base.records import Forecast, Weather
from pvstream.config import Config
from pvstream.model.dependence import Copula
from pvstream.model.forecaster.block_update import (
    HorizonDay,
    Standing,
    TimelineDay,
    make_timeline,
    make_update,
)
from pvstream.model.forecaster.day_model import DayMarginals, DayModel
from pvstream.model.forecaster.draws import draw_horizon
from pvstream.model.forecaster.issued import IssuedDay, OpenDays
from pvstream.model.forecaster.lead_samples import LeadSamples
from pvstream.model.marginals.conditioning import Conditioned, Conditioner, Timeline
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

        envelope = np.hstack([day.envelope for day in days])[:, first:]
        standing = None
        if as_issued and span.start <= as_issued.day.start < span.end:
            # Sites and scenarios may have been added since that day was issued.
            covered, steps = as_issued.covered, _steps_of(as_issued.day, span)
            envelope[covered, steps] = as_issued.envelope[covered]
            paths = second_axis(as_issued.trajectories)
            standing = Standing(steps, covered, as_issued.marginals.knots, paths)
        knots, trajectories = self._knots_and_paths(origin, days, first, span, standing)
        marginals = Marginals(knots, self._model.limits)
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
        line = self._timeline([day for day in (self._open.get(date - _DAY), issued) if day])
        first = line.lit.shape[1] - issued.day.steps
        self._conditioner.learn(line, first, date.toordinal())
        if run_age and issued.run_age_days is not None:
            run_age.note_day_ahead(issued.run_age_days)
        if run_age and (found := self._samples.get(date, "age")):
            site, step, values = found
            measured = line.measured[site, first + step]
            known = np.flatnonzero(np.isfinite(measured))
            if len(rows := known[:: max(len(known) // ROWS_PER_DAY, 1)]):
                group, knots, inputs = np.split(values[rows], [1, 1 + KNOTS], axis=1)
                guess = Guess(knots, inputs, group[:, 0].astype(int))
                run_age.correction.learn(guess, measured[rows])

    def score(self, issued: IssuedDay, power: Floats) -> None:
        """Score a day's updates by lead, beside its day-ahead forecast."""
        if not (found := self._samples.get(issued.day.date, "lead")):
            return
        site, step, values = found
        keep = np.isfinite(power[site, step]) & (values[:, 0] < len(self._scores.names))
        site, step, values = site[keep], step[keep], values[keep]
        capacities = issued.capacities[site].astype(np.float32)
        quantiles, day_ahead = (
            Marginals(knots[:, None], issued.marginals.limits[site]).quantiles()[:, 0]
            for knots in (values[:, 1:], issued.marginals.knots[site, step])
        )
        self._scores.record(
            issued.day.date,
            values[:, 0].astype(int),
            power[site, step].astype(np.float32) / capacities,
            quantiles / capacities[:, None],
            day_ahead / capacities[:, None],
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
            sampled = self._samples.sites(weather.day)
            self._predicted[key] = self._model.predict(weather, key[1], sampled)
        return self._predicted[key]

    def _timeline(self, forecasts: Sequence[DayMarginals | IssuedDay]) -> Timeline:
        blocks, days = self._model.blocks, []
        for each in forecasts:
            measured = self._open.get(each.day.date)
            capacities = (measured or self._model).capacities
            power = measured.power if measured else None
            sun = self._model.sun(each.day)
            days.append(TimelineDay(sun, each.marginals, each.envelope, capacities, power))
        steps = sum(each.day.steps for each in forecasts)
        knots, lines = blocks.empty((blocks.sites, steps, KNOTS), np.float32), []
        for sites, line in blocks.each(make_timeline, days):
            knots[sites] = line.knots
            lines.append(replace(line, knots=np.empty(0)))
        whole: Timeline = joined(lines)
        return replace(whole, knots=knots)

    def _condition(self, days: list[DayMarginals], first: int) -> list[tuple[slice, Conditioned]]:
        """For each block. Its steps count from `first`, and its knots are power."""
        yesterday, found = self._open.get(days[0].day.date - _DAY), []
        first += yesterday.day.steps if yesterday else 0
        line = self._timeline([day for day in (yesterday, *days[:2]) if day])
        for sites, news in self._conditioner.condition(line, first, self._model.blocks):
            size = (
                line.scale[sites][news.site, news.step] * self._model.capacities[sites][news.site]
            )
            knots = self._model.blocks.keep(news.knots * size[:, None])
            found.append((sites, replace(news, step=news.step - first, knots=knots)))
        return found

    def _draw(self, days: list[DayMarginals]) -> list[Floats]:
        dates, blocks = [day.day.date for day in days], self._model.blocks
        if self._drawn is None or self._drawn[0] != dates[0]:
            kept = min(self._config.day_ahead_offset, len(days) - 1)
            carried = self._copula.day_to_day() if len(days) > 1 else 0.0
            draw = partial(draw_horizon, dates, self._config.output.scenarios, kept, carried)
            drawn: list[Floats] = []
            for sites, own in blocks.each(draw, self._copula, [day.sun for day in days]):
                shapes = ((len(each), blocks.sites, each.shape[2]) for each in own)
                drawn = drawn or [blocks.empty(shape, np.float32) for shape in shapes]
                for whole, each in zip(drawn, own, strict=True):
                    whole[:, sites] = each
            self._drawn = dates[0], drawn
        return self._drawn[1]

    def _knots_and_paths(
        self,
        origin: dt.datetime,
        days: list[DayMarginals],
        first: int,
        span: Day,
        standing: Standing | None,
    ) -> tuple[Floats, Floats]:
        blocks, output, names = self._model.blocks, self._config.output, self._config.site_names
        news = {sites.start: own for sites, own in self._condition(days, first)}
        horizon = [
            HorizonDay(day.day, day.marginals, day.fell_back, second_axis(scores))
            for day, scores in zip(days, self._draw(days), strict=True)
        ]
        knots = blocks.empty((blocks.sites, span.steps, KNOTS), np.float32)
        paths = blocks.empty((output.scenarios, blocks.sites, span.steps), np.float32)
        for sites, (own_knots, own_paths) in blocks.each(
            partial(make_update, origin, first, output, self._copula.is_independent),
            by_block(lambda sites: names[sites]),
            horizon,
            by_block(lambda sites: _read(news[sites.start])),
            standing,
        ):
            knots[sites], paths[:, sites] = own_knots, own_paths
        return knots, paths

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
                if day.aged is not None:
                    site, step = day.aged[:, :2].T.astype(int)
                    self._samples.put(date, f"age-{number}", site, step, day.aged[:, 2:])


def _read(news: Conditioned) -> Conditioned:
    return replace(news, knots=np.asarray(news.knots))


def _steps_of(day: Day, span: Day) -> slice:
    return slice((day.start - span.start) // span.step, (day.end - span.start) // span.step)


def _is_same(first: Weather, second: Weather) -> bool:
    def content(weather: Weather) -> tuple[object, ...]:
        runs = None if weather.run_times_s is None else weather.run_times_s.tobytes()
        return weather.issued, runs, {name: own.tobytes() for name, own in weather.values.items()}

    return content(first) == content(second)
