"""Faults put into real data: how soon each raises an alarm, and what untouched data raises.

The real forecaster learns from the faulty data throughout, as it would in service.
"""

import argparse
import copy
import datetime as dt
import logging
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pvstream.base.arrays import State
from pvstream.base.records import Observations, Weather
from pvstream.config import Config, load_config
from pvstream.config.load import override
from pvstream.inputs import History, read_history
from pvstream.inputs.datasets import gefcom
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.model.forecaster import Forecaster
from pvstream.monitor import Monitor
from pvstream.monitor.alarm import Alarm

REPORTED_FROM = dt.date(2013, 7, 1)
STARTS, START_EVERY_DAYS = 12, 25
FAULT_DAYS, REPAIRED_DAYS = 45, 28

Days = list[tuple[Weather, Observations]]
# From the data, a day's number and the sites hit, to what the service is given on that day.
Injection = Callable[[Days, int, slice], tuple[Weather, Observations]]


def scaled(factor: float) -> Injection:
    def inject(days: Days, number: int, sites: slice) -> tuple[Weather, Observations]:
        weather, seen = days[number]
        power = seen.power.copy()
        power[sites] *= factor
        return weather, replace(seen, power=power)

    return inject


def shifted(steps: int) -> Injection:
    def inject(days: Days, number: int, sites: slice) -> tuple[Weather, Observations]:
        weather, seen = days[number]
        around = np.hstack([near.power for _, near in days[number - 1 : number + 2]])
        power = seen.power.copy()
        power[sites] = np.split(np.roll(around, steps, axis=1), 3, axis=1)[1][sites]
        return weather, replace(seen, power=power)

    return inject


def a_day_stale(days: Days, number: int, sites: slice) -> tuple[Weather, Observations]:
    weather, seen = days[number]
    return replace(weather, values=days[number - 1][0].values), seen


@dataclass(frozen=True)
class InjectedFault:
    title: str
    kind: str
    inject: Injection
    everywhere: bool = False


LOSS = InjectedFault("20% loss at one site", "loss", scaled(0.8))
FAULTS = (
    LOSS,
    InjectedFault("20% loss at all sites", "loss", scaled(0.8), everywhere=True),
    InjectedFault("Outage at one site", "loss", scaled(0.0)),
    InjectedFault("One site's clock an hour late", "clock", shifted(1)),
    InjectedFault("All clocks an hour early", "clock", shifted(-1), everywhere=True),
    InjectedFault("Weather a day stale", "weather", a_day_stale, everywhere=True),
)


class MonitoredForecaster:
    """A forecaster and its monitor, from scratch or from where another stood."""

    def __init__(self, config: Config, saved: tuple[State, State] | None = None) -> None:
        # Alarms do not depend on the trajectories, so the cheapest will do.
        config = override(config, output={"scenarios": 2}, model={"copula": "independent"})
        self.monitor = Monitor(config)
        if saved:
            saved = copy.deepcopy(saved)
            self.monitor.set_state(saved[1])
        self.forecaster = Forecaster.from_state(config, saved[0]) if saved else Forecaster(config)

    def day(self, weather: Weather, seen: Observations) -> tuple[Alarm, ...]:
        self.monitor.issued(self.forecaster.forecast(weather))
        if np.isfinite(seen.power).any() and (outcome := self.forecaster.learn(seen)):
            self.monitor.observe(outcome)
        return self.monitor.alarms

    def save(self) -> tuple[State, State]:
        return copy.deepcopy((self.forecaster.get_state(), self.monitor.get_state()))


class ControlRun:
    """A run over data as it is, from which faulty runs branch at the days numbered `starts`."""

    def __init__(self, config: Config, days: Days, starts: Sequence[int] = ()) -> None:
        self.config, self.days = config, days
        self.saved: dict[int, tuple[State, State]] = {}
        self.standing: list[tuple[Alarm, ...]] = []
        service = MonitoredForecaster(config)
        for number, day in enumerate(days):
            if number in starts:
                self.saved[number] = service.save()
            self.standing.append(service.day(*day))
        self.alarms = (*service.monitor.past_alarms, *service.monitor.alarms)

    def branch(
        self, fault: InjectedFault, start: int, site: int, lasting: int = FAULT_DAYS
    ) -> "Trial":
        hit = slice(None) if fault.everywhere else slice(site, site + 1)
        places = {*self.config.site_names[hit], *[None] * fault.everywhere}
        service = MonitoredForecaster(self.config, self.saved[start])
        right, wrong = [], set()
        for number in range(start, start + lasting + REPAIRED_DAYS):
            is_faulty = number < start + lasting
            given = fault.inject(self.days, number, hit) if is_faulty else self.days[number]
            # What untouched data raises too is no credit to the monitor, and is counted apart.
            anyway = {(alarm.kind, alarm.site) for alarm in self.standing[number]}
            found = {(alarm.kind, alarm.site) for alarm in service.day(*given)} - anyway
            named = {(fault.kind, place) for place in places}
            right.append(bool(found & named))
            wrong |= found - named
        return Trial(right[:lasting], right[lasting:], wrong)


@dataclass(frozen=True)
class Trial:
    """For each day, whether the right alarm stood; and the other alarms that the fault caused."""

    during: list[bool]
    after: list[bool]
    wrong: set[tuple[str, str | None]]

    @property
    def days_to_raise(self) -> float:
        return self.during.index(True) + 1 if any(self.during) else np.inf

    @property
    def stayed(self) -> bool:
        return any(self.during) and all(self.during[self.during.index(True) :])

    @property
    def days_to_clear(self) -> float:
        return self.after.index(False) + 1 if not all(self.after) else np.inf


def row(title: str, trials: Sequence[Trial]) -> str:
    def span(days: Sequence[float]) -> str:
        text = f"{statistics.median(days):g} ({min(days):g} to {max(days):g})" if days else "-"
        return text.replace("inf", "never")

    def count(passed: Iterable[bool]) -> str:
        return f"{sum(passed)} of {len(trials)}"

    cells = (
        title,
        span([trial.days_to_raise for trial in trials]),
        count(any(trial.during) and not trial.wrong for trial in trials),
        count(trial.stayed for trial in trials),
        span([trial.days_to_clear for trial in trials if trial.during[-1]]),
    )
    return f"| {' | '.join(cells)} |"


def fault_table(fleet: ControlRun, alone: Sequence[ControlRun]) -> Iterator[str]:
    yield "| Fault | Days to alarm | Only the right alarm | Stood to the end | Days to clear |"
    yield "|---|---|---|---|---|"
    turns = [(start, turn % len(alone)) for turn, start in enumerate(fleet.saved)]
    for fault in FAULTS:
        yield row(fault.title, [fleet.branch(fault, start, site) for start, site in turns])
    yield row(
        "20% loss, no neighbours", [alone[site].branch(LOSS, start, 0) for start, site in turns]
    )
    start = turns[0][0]
    lasting = len(fleet.days) - start - REPAIRED_DAYS
    title = f"20% loss for {lasting} days"
    yield row(title, [fleet.branch(LOSS, start, site, lasting) for site in range(len(alone))])
    yield row(f"{title}, no neighbours", [run.branch(LOSS, start, 0, lasting) for run in alone])


def untouched_table(runs: dict[str, Sequence[ControlRun]]) -> Iterator[str]:
    yield "| Untouched data | Site-years | Alarms | A site and year |"
    yield "|---|---|---|---|"
    for title, parts in runs.items():
        years = sum(len(run.days) * len(run.config.sites) for run in parts) / 365.25
        alarms = sum(len(run.alarms) for run in parts)
        yield f"| {title} | {years:.1f} | {alarms} | {alarms / years:.2f} |"
    yield ""
    for title, parts in runs.items():
        for alarm in (alarm for run in parts for alarm in run.alarms):
            yield f"- {title}, {alarm.raised} to {alarm.cleared or 'the end'}: {alarm}"


def days_between(source: History | Fleet, first: dt.date, last: dt.date) -> Days:
    dates = (first + dt.timedelta(days=number) for number in range((last - first).days + 1))
    return [(source.weather(date), source.observations(date)) for date in dates]


def recorded(files: Sequence[Path], config: Config) -> tuple[Config, Days]:
    history = read_history(files, config)
    assert history.observations_span
    return history.config, days_between(history, *history.observations_span)


def one_site(config: Config, days: Days, site: int) -> tuple[Config, Days]:
    only = slice(site, site + 1)
    return config.model_copy(update={"sites": config.sites[only]}), [
        (
            replace(weather, values={name: cells[only] for name, cells in weather.values.items()}),
            Observations(seen.day, seen.power[only]),
        )
        for weather, seen in days
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gefcom", type=Path, help="GEFCom2014's solar data [default: download]")
    parser.add_argument("--pvod", type=Path, help="a folder with PVOD's CSVs and a pvstream.toml")
    parser.add_argument("--tuning", action="store_true", help="use only days before July 2013")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)

    config, days = recorded([arguments.gefcom or gefcom.fetch()], Config())
    first = (REPORTED_FROM - days[0][0].day).days
    if arguments.tuning:
        days, first = days[:first], first - 365
    starts = [first + START_EVERY_DAYS * turn for turn in range(STARTS)]
    fleet = ControlRun(config, days, starts)
    alone = [ControlRun(*one_site(config, days, site), starts) for site in range(len(config.sites))]
    for line in fault_table(fleet, alone):
        print(line, flush=True)

    runs = {"GEFCom2014": [fleet], "GEFCom2014, each site alone": alone}
    if arguments.pvod:
        files = sorted(arguments.pvod.glob("*.csv"))
        runs["PVOD"] = [ControlRun(*recorded(files, load_config(arguments.pvod / "pvstream.toml")))]
    simulated = Fleet(20, seed=7)
    two_years = days_between(simulated, dt.date(2022, 1, 1), dt.date(2023, 12, 31))
    runs["Simulated, 48° N"] = [ControlRun(simulated.config, two_years)]
    print("", *untouched_table(runs), "", gefcom.CREDIT, sep="\n")


if __name__ == "__main__":
    main()
