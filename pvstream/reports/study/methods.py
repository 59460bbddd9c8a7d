"""The ways of drawing a day's trajectories. Each knows only the days it has learned."""

import typing
from collections.abc import Callable

import numpy as np

from pvstream.base.arrays import Floats
from pvstream.base.randomness import SiteStreams
from pvstream.config import Config
from pvstream.config.model import CopulaName
from pvstream.model.dependence import make_copula
from pvstream.reports.study.hindcast import StudyDay


class Method(typing.Protocol):
    """What the experiment asks of a method."""

    def learn(self, day: StudyDay) -> None:
        """Take in a day that has been measured."""

    def draw(self, day: StudyDay, count: int, streams: SiteStreams) -> Floats:
        """Equally likely (scenario, site, step) shares of capacity, in no order."""


class CopulaMethod:
    """The day's marginals, joined by one of the daemon's copulas."""

    def __init__(self, name: CopulaName, config: Config) -> None:
        self._copula = make_copula(name, config)

    def learn(self, day: StudyDay) -> None:
        self._copula.update(day.day.date, day.normal_scores, day.sun)

    def draw(self, day: StudyDay, count: int, streams: SiteStreams) -> Floats:
        return day.marginals.power_at(self._copula.sample(day.sun, count, streams))


class PastDays:
    """Measured days drawn at random, with replacement, whatever the season or the weather."""

    def __init__(self) -> None:
        self._days: list[Floats] = []

    def learn(self, day: StudyDay) -> None:
        # A gap takes that day's own point forecast, so that one meter does not cost a whole day.
        self._days.append(day.by_slot(np.where(np.isnan(day.measured), day.mean, day.measured), 0))

    def draw(self, day: StudyDay, count: int, streams: SiteStreams) -> Floats:
        past = np.array(self._days).take(day.slots, axis=2)
        return past[streams.shared.integers(len(past), size=count)]


class NormalErrors:
    """Independent normal errors around the predictive mean, cut off where power ends.

    Their standard deviation is `share` of that mean or, without one, the root mean square of the
    past errors at the same site and time of day.
    """

    def __init__(self, share: float | None) -> None:
        self._share = share
        self._squares_and_counts: Floats = np.zeros((2, 1, 1))

    def learn(self, day: StudyDay) -> None:
        error = day.by_slot(np.where(day.daylight, day.measured - day.mean, np.nan))
        today = np.stack([np.nan_to_num(error) ** 2, np.isfinite(error)])
        self._squares_and_counts = self._squares_and_counts + today

    def draw(self, day: StudyDay, count: int, streams: SiteStreams) -> Floats:
        if self._share is None:
            squares, counts = self._squares_and_counts[..., day.slots]
            deviation = np.sqrt(squares / np.maximum(counts, 1)) * day.sun.lit
        else:
            deviation = self._share * day.mean
        paths = streams.shared.standard_normal((count, *day.mean.shape), np.float32)
        paths *= deviation.astype(np.float32)
        paths += day.mean
        return np.clip(paths, 0, day.marginals.limits[:, None], out=paths)


_BENCHMARKS: dict[str, Callable[[], Method]] = {
    "naive": PastDays,
    "normal-5": lambda: NormalErrors(0.05),
    "normal-10": lambda: NormalErrors(0.10),
    "normal-past": lambda: NormalErrors(None),
}


def make_method(name: str, config: Config, past: list[StudyDay]) -> Method:
    """One of `design.METHODS`, once it has learned some days."""
    benchmark = _BENCHMARKS.get(name)
    method = benchmark() if benchmark else CopulaMethod(typing.cast(CopulaName, name), config)
    for day in past:
        method.learn(day)
    return method
