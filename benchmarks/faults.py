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

from pvstream.base.records import Forecast, Observations, Weather
from pvstream.config import Config, load_config
from pvstream.config.load import override
from pvstream.inputs import History, read_file, read_history
from pvstream.inputs.datasets import gefcom
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.model.forecaster import Forecaster
from pvstream.model.forecaster.outcome import Outcome
from pvstream.monitor import Monitor
from pvstream.runtime.pipeline.pipeline import Pipeline
from pvstream.runtime.pipeline.steps import RunContext

REPORTED_FROM = dt.date(2013, 7, 1)
STARTS, START_EVERY_DAYS = 12, 25
FAULT_DAYS, REPAIRED_DAYS = 45, 28
FOLDERS = {"pvod": "PVOD", "busan": "Busan", "sonderborg": "Sønderborg", "oibc": "OIBC"}

Days = list[tuple[Weather, Observations]]
# What the monitor is told, a list for each day.
Told = list[list[Forecast | Outcome]]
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
    InjectedFault("10% loss at one site", "loss", scaled(0.9)),
    InjectedFault("20% loss at all sites", "loss", scaled(0.8), everywhere=True),
    InjectedFault("Outage at one site", "loss", scaled(0.0)),
    InjectedFault("One site's clock an hour late", "clock", shifted(1)),
    InjectedFault("All clocks an hour early", "clock", shifted(-1), everywhere=True),
    InjectedFault("Weather a day stale", "weather", a_day_stale, everywhere=True),
)


@dataclass(frozen=True)
class Branch:
    """A run that leaves the untouched one at day `start`, with a fault at one of `places`."""

    title: str
    kind: str
    places: set[str | None]
    start: int
    told: Told


@dataclass(frozen=True)
class Recording:
    """A run over data as it is, and the faulty runs that branch from it."""

    config: Config
    told: Told
    branches: Sequence[Branch] = ()

    @property
    def site_years(self) -> float:
        """Of the days on which a site has measurements."""
        outcomes = (each for day in self.told for each in day if isinstance(each, Outcome))
        sites = {o.weather.day: np.isfinite(o.measured).any(1).sum() for o in outcomes}
        return sum(sites.values()) / 365.25


def cheapest(config: Config) -> Config:
    """Alarms do not depend on the trajectories."""
    return override(config, output={"scenarios": 2}, model={"copula": "independent"})


def one_day(forecaster: Forecaster, weather: Weather, seen: Observations) -> list:
    """As a replay without an issue time."""
    forecast = forecaster.forecast(weather)
    outcome = forecaster.learn(seen) if np.isfinite(seen.power).any() else None
    return (
        [forecast, replace(outcome, forecast=forecast, marginals=None)] if outcome else [forecast]
    )


def record(
    config: Config, days: Days, faults: Sequence[tuple[InjectedFault, int, int, int]] = ()
) -> Recording:
    """Each of `faults` comes with its first day, its site and the days that it lasts."""
    config, told, branches = cheapest(config), [], []
    forecaster = Forecaster(config)
    for today, day in enumerate(days):
        for fault, start, site, lasting in faults:
            if start != today:
                continue
            hit = slice(None) if fault.everywhere else slice(site, site + 1)
            given = [fault.inject(days, number, hit) for number in range(start, start + lasting)]
            given += days[start + lasting :][:REPAIRED_DAYS]
            faulty = Forecaster.from_state(config, copy.deepcopy(forecaster.get_state()))
            title = fault.title + f", for {lasting} days" * (lasting != FAULT_DAYS)
            places = {*config.site_names[hit], *[None] * fault.everywhere}
            results = [one_day(faulty, *each) for each in given]
            branches.append(Branch(title, fault.kind, places, start, results))
        told.append(one_day(forecaster, *day))
    return Recording(config, told, branches)


def record_replay(folder: Path) -> Recording:
    """The weather and power files of a folder, replayed under its config and issue time."""
    config = cheapest(load_config(folder / "pvstream.toml"))
    pipeline, told = Pipeline(config, monitored=False), []
    files = sorted(folder.glob("*.csv")) or [folder / "weather.parquet", folder / "power.parquet"]
    for file in files:
        pipeline.add(read_file(file, config))
    for step in pipeline.planner.steps(RunContext(dt.datetime.now(dt.UTC))):
        if result := pipeline.take(step):
            told.append([result])
    return Recording(config, told)


def tell(monitor: Monitor, day: list[Forecast | Outcome]) -> set[tuple[str, str | None]]:
    for each in day:
        monitor.observe(each) if isinstance(each, Outcome) else monitor.issued(each)
    return {(alarm.kind, alarm.site) for alarm in monitor.alarms}


class MonitoredRun:
    """The alarms of a recording's untouched run, and the trials of its branches by title."""

    def __init__(self, recording: Recording) -> None:
        monitor, saved, standing = Monitor(recording.config), {}, []
        for number, day in enumerate(recording.told):
            if any(branch.start == number for branch in recording.branches):
                saved[number] = monitor.get_state()
            standing.append(tell(monitor, day))
        self.site_years = recording.site_years
        self.alarms = (*monitor.past_alarms, *monitor.alarms)
        self.is_healthy = not monitor.alarms
        self.trials: dict[str, list[Trial]] = {}
        for branch in recording.branches:
            monitor.set_state(copy.deepcopy(saved[branch.start]))
            named, right, wrong = {(branch.kind, place) for place in branch.places}, [], set()
            for day, anyway in zip(branch.told, standing[branch.start :], strict=False):
                # What untouched data raises too is no credit to the monitor, and is counted apart.
                found = tell(monitor, day) - anyway
                right.append(bool(found & named))
                wrong |= found - named
            trial = Trial(right[:-REPAIRED_DAYS], right[-REPAIRED_DAYS:], wrong)
            self.trials.setdefault(branch.title, []).append(trial)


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


def fault_table(fleet: MonitoredRun, alone: Sequence[MonitoredRun]) -> Iterator[str]:
    yield "| Fault | Days to alarm | Only the right alarm | Stood to the end | Days to clear |"
    yield "|---|---|---|---|---|"
    yield from (row(title, trials) for title, trials in fleet.trials.items())
    for title in alone[0].trials:
        yield row(f"{title}, no neighbours", [t for run in alone for t in run.trials[title]])


def untouched_table(runs: dict[str, Sequence[MonitoredRun]]) -> Iterator[str]:
    yield "| Untouched data | Site-years | Alarms | Ends healthy |"
    yield "|---|---|---|---|"
    for title, parts in runs.items():
        years, alarms = sum(run.site_years for run in parts), sum(len(r.alarms) for r in parts)
        is_healthy = all(run.is_healthy for run in parts)
        yield f"| {title} | {years:.1f} | {alarms} | {'yes' if is_healthy else 'no'} |"
    yield ""
    for title, parts in runs.items():
        for alarm in (alarm for run in parts for alarm in run.alarms):
            yield f"- {title}, {alarm.raised} to {alarm.cleared or 'the end'}: {alarm}"


def days_between(source: History | Fleet, first: dt.date, last: dt.date) -> Days:
    dates = (first + dt.timedelta(days=number) for number in range((last - first).days + 1))
    return [(source.weather(date), source.observations(date)) for date in dates]


def one_site(config: Config, days: Days, site: int) -> tuple[Config, Days]:
    only = slice(site, site + 1)
    return config.model_copy(update={"sites": config.sites[only]}), [
        (
            Weather(seen.day, {name: cells[only] for name, cells in weather.values.items()}),
            Observations(seen.day, seen.power[only]),
        )
        for weather, seen in days
    ]


def record_gefcom(file: Path | None, is_tuning: bool) -> list[Recording]:
    """The fleet, then each site alone."""
    history = read_history([file or gefcom.fetch()], Config())
    assert history.observations_span
    config, days = history.config, days_between(history, *history.observations_span)
    first, sites = (REPORTED_FROM - days[0][0].day).days, range(len(config.sites))
    if is_tuning:
        days, first = days[:first], first - 365
    turns = [(first + START_EVERY_DAYS * turn, turn % len(sites)) for turn in range(STARTS)]
    longest = len(days) - first - REPAIRED_DAYS
    faults = [(fault, start, site, FAULT_DAYS) for fault in FAULTS for start, site in turns]
    recordings = [record(config, days, faults + [(LOSS, first, site, longest) for site in sites])]
    for site in sites:
        faults = [(LOSS, start, 0, FAULT_DAYS) for start, hit in turns if hit == site]
        recordings.append(
            record(*one_site(config, days, site), [*faults, (LOSS, first, 0, longest)])
        )
    return recordings


def record_simulated() -> Recording:
    fleet = Fleet(20, seed=7)
    return record(fleet.config, days_between(fleet, dt.date(2022, 1, 1), dt.date(2023, 12, 31)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gefcom", type=Path, help="GEFCom2014's solar data [default: download]")
    for name in FOLDERS:
        holds = "pvstream.toml, and CSVs or weather.parquet and power.parquet"
        parser.add_argument(f"--{name}", type=Path, metavar="FOLDER", help=holds)
    parser.add_argument("--tuning", action="store_true", help="use only days before July 2013")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)

    fleet, *alone = map(MonitoredRun, record_gefcom(arguments.gefcom, arguments.tuning))
    print(*fault_table(fleet, alone), sep="\n", flush=True)
    runs = {"GEFCom2014": [fleet], "GEFCom2014, each site alone": alone}
    for name, title in FOLDERS.items():
        if folder := getattr(arguments, name):
            runs[title] = [MonitoredRun(record_replay(folder))]
    runs["Simulated, 48° N"] = [MonitoredRun(record_simulated())]
    print("", *untouched_table(runs), "", gefcom.CREDIT, sep="\n")


if __name__ == "__main__":
    main()
