"""Open-Meteo as a source of weather: it fetches what is due and puts it in the inbox."""

import datetime as dt
import itertools
import logging
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from pvstream.base.days import SECONDS_PER_DAY
from pvstream.base.errors import ConfigError
from pvstream.config import Config
from pvstream.inputs import Batch
from pvstream.inputs.names import quote_some
from pvstream.inputs.samples import split_source
from pvstream.runtime.open_meteo.call_log import Gap
from pvstream.runtime.open_meteo.client import Client, NoDataError, RefusedError, store, utc
from pvstream.runtime.open_meteo.fetch_schedule import FetchSchedule
from pvstream.runtime.open_meteo.http import FetchError
from pvstream.runtime.open_meteo.past_runs import past_requests
from pvstream.runtime.open_meteo.reply import lacking_sites
from pvstream.runtime.open_meteo.request import Request
from pvstream.runtime.schedule import Schedule

_log = logging.getLogger(__name__)

# Waits up to these are sat out, so that `run --once` ends with the weather. Longer ones are left
# to a later fetch.
_SHORT_BACK_OFF_S = 10
_SHORT_LIMIT_WAIT_S = 60
_DAY = dt.timedelta(days=1)
_MOST_MISSED = dt.timedelta(days=90)


class OpenMeteoSource:
    """Fetches each round's weather once. Trouble never raises: it shows in `problem`."""

    def __init__(self, config: Config, inbox: Path, archive: Path) -> None:
        self._client = Client(config, is_backfill=False, archive=archive)
        self._config, self._inbox, self._call_log = config, inbox, self._client.call_log
        self._schedule = FetchSchedule(config, self._client.settings)
        self._limits = self._client.settings.limits
        # What is asked beyond a round must leave the next round its calls.
        self._spare_limits = {
            window_s: limit - min(self._schedule.calls, limit / 2) * (window_s >= SECONDS_PER_DAY)
            for window_s, limit in self._limits.items()
        }
        self._retry_at_s = 0.0
        self._keep_alive: Callable[[], None] = lambda: None
        self._stopping = threading.Event()

    @property
    def problem(self) -> str | None:
        """Why the weather that is due has not all come, if that is so."""
        return self._call_log.problem

    def next_fetch(self, after: dt.datetime) -> dt.datetime:
        """When `fetch` next has something to do: a retry, or else the next round."""
        retry = dt.datetime.fromtimestamp(self._retry_at_s, dt.UTC)
        next_round = self._schedule.next_round(after)
        return retry if after < retry < next_round else next_round

    def fetch(
        self,
        now: dt.datetime,
        keep_alive: Callable[[], None],
        stopping: threading.Event,
        last_forecast: dt.date | None = None,
    ) -> None:
        """Make the requests that are due at `now`, as far as the limits and the back-off allow.

        The days since `last_forecast` were missed, and get the runs that they would have had.
        """
        self._keep_alive, self._stopping = keep_alive, stopping
        self._client.set_time(now)
        self._call_log.start_round(self._schedule.origin(now).timestamp())
        try:
            self._fetch_round(now)
            if last_forecast:
                self._fetch_missed(now, last_forecast)
        except OSError as error:
            soon_s = self._client.now_s + _SHORT_BACK_OFF_S
            self._retry_at_s = max(self._call_log.retry_at_s, soon_s)
            self._report(f"cannot write {error.filename}: {error.strerror}")

    def _fetch_round(self, now: dt.datetime) -> None:
        requests, log, failure = self._schedule.requests(now), self._call_log, None
        while True:
            # Going round, a request that always fails does not hold up the others.
            order = [request.fingerprint for request in requests]
            after = order.index(log.last_tried) + 1 if log.last_tried in order else 0
            waiting = [
                (0.0, request, None)
                for request in requests[after:] + requests[:after]
                if request.fingerprint not in log.delivered
            ]
            again = self._gap_requests(requests[0])
            if not waiting and not again:
                log.problem, self._retry_at_s = None, 0.0
                self._client.save()
                return
            # A gap takes its turn when it is due, even while another request keeps failing.
            due = [each for each in again if each[0] <= self._client.now_s and log.failures]
            at_s, request, gap = (due or waiting or again)[0]
            if not self._wait(request, at_s, self._spare_limits if gap else self._limits):
                break
            failure = self._attempt(request, gap, now)
        if self._stopping.is_set():
            return
        if failure:
            self._report(f"{failure}; next try {utc(self._retry_at_s)}")
        elif not waiting:
            sites = list(dict.fromkeys(site.name for _, each, _ in again for site in each.sites))
            models = ", ".join(sorted({each.model for _, each, _ in again}))
            self._report(
                f"no radiation, only zeros, or holes in the weather for {quote_some(sites)}"
                f"{models and f' from {models}'}; next try {utc(self._retry_at_s)}"
            )
        elif not log.failures:
            self._report(f"the limit on calls holds back the weather until {utc(self._retry_at_s)}")
        self._client.save()

    def _gap_requests(self, like: Request) -> list[tuple[float, Request, Gap]]:
        """What to ask again and when, the earliest first."""
        gaps, models = self._call_log.gaps, self._client.settings.sources
        lacks = Counter(name for name, _ in {(n, gap.model) for gap in gaps for n in gap.sites})
        by_name, found = {site.name: site for site in self._config.sites} if gaps else {}, []
        for gap in sorted(gaps, key=lambda gap: gap.retry_at_s):
            # A model need not reach a site or a day that another one does.
            names = [n for n in gap.sites if not gap.is_beyond_reach or lacks[n] >= len(models)]
            sites = tuple(by_name[name] for name in names if name in by_name)
            if sites and gap.model in models:
                request = replace(like, sites=sites, model=gap.model, source=models[gap.model])
                found.append((gap.retry_at_s, request, gap))
        return found

    def _wait(self, request: Request, at_s: float, limits: Mapping[int, float]) -> bool:
        """Whether the request may be made now, after a short wait at most."""
        now_s, at_s = self._client.now_s, max(at_s, self._call_log.retry_at_s)
        allowed_at_s = self._client.allowed_at_s(request.calls, limits)
        self._retry_at_s = max(allowed_at_s, at_s)
        if at_s > now_s + _SHORT_BACK_OFF_S or allowed_at_s > now_s + _SHORT_LIMIT_WAIT_S:
            return False
        return self._client.wait(self._retry_at_s, self._keep_alive, self._stopping)

    def _attempt(self, request: Request, gap: Gap | None, now: dt.datetime) -> str | None:
        """Why the request failed, if it did."""
        log, tries, halves = self._call_log, gap.tries + 1 if gap else 1, []
        try:
            batch = self._client.fetch(request, now, self._keep_alive, self._stopping)
        except NoDataError:
            batch, halves = Batch(), request.halves()
        except FetchError as error:
            if gap:
                gap.tries, gap.tried_at_s = tries, self._client.now_s
            return self._client.safe(error)
        self._deliver(batch, request)
        names = [site.name for site in request.sites]
        if gap:
            gap.sites = sorted(set(gap.sites) - set(names))
        else:
            log.delivered.add(request.fingerprint)
        found = [([site.name for site in half.sites], False, 0) for half in halves]
        if not halves:
            masks = lacking_sites(batch, request, now, self._schedule.needed_until(now))
            lacking = [list(itertools.compress(names, mask)) for mask in masks]
            found = [(lacking[0], False, tries), (lacking[1], True, tries)]
        new = [
            Gap(
                model=request.model,
                sites=sites,
                is_beyond_reach=is_beyond_reach,
                tries=count,
                tried_at_s=self._client.now_s,
            )
            for sites, is_beyond_reach, count in found
        ]
        log.gaps = [each for each in (*log.gaps, *new) if each.sites]
        self._client.succeed()
        return None

    def _fetch_missed(self, now: dt.datetime, last_forecast: dt.date) -> None:
        """The planner goes past these days in this same cycle, so there is no later try."""
        schedule, today = Schedule(self._config), self._config.day.containing(now)
        last = min(schedule.due(now) - _DAY * schedule.is_by_clock, today)
        first = max(last_forecast, last - _MOST_MISSED) + _DAY
        if first > last:
            return
        # A missed day gets only its day-ahead forecast.
        daily = self._config.schedule.model_copy(update={"every": None, "horizon_days": None})
        config, retry_at_s = self._config.model_copy(update={"schedule": daily}), self._retry_at_s
        try:
            for request in past_requests(
                config, self._client.settings, (first, last), self._spare_limits
            ):
                self._fetch_past(request, now)
        except (FetchError, ConfigError) as error:
            if not self._stopping.is_set():
                cause = self._client.safe(error)
                _log.warning("Open-Meteo: not all of %s to %s fetched: %s", first, last, cause)
        self._retry_at_s = retry_at_s

    def _fetch_past(self, request: Request, now: dt.datetime) -> None:
        failure = FetchError("the limit on calls or the pause after a failure holds it back")
        while request.fingerprint not in self._call_log.delivered:
            if not self._wait(request, 0.0, self._spare_limits):
                raise failure
            halves = []
            try:
                batch = self._client.fetch(request, now, self._keep_alive, self._stopping)
                self._deliver(batch, request)
            except NoDataError:
                halves = request.halves()
            except RefusedError:
                self._client.succeed()
                raise
            except FetchError as error:
                failure = error
                continue
            self._call_log.delivered.add(request.fingerprint)
            self._client.succeed()
            for half in halves:
                self._fetch_past(half, now)

    def _deliver(self, batch: Batch, request: Request) -> None:
        for warning in batch.warnings[-1:]:
            _log.warning("%s", self._client.safe(warning))
        # Without radiation a day would go out at once, though a retry may be seconds away.
        names = {split_source(name)[0] for part in batch.samples for name in part.variables}
        if "ghi" in names:
            store(batch, self._inbox / f"{self._client.name(request)}.arrow")
            until, model = utc(request.end.timestamp()), request.model or "weather"
            _log.info("Open-Meteo: %s until %s for %d site(s)", model, until, len(request.sites))

    def _report(self, cause: str) -> None:
        problem = f"Open-Meteo: {cause}"
        if problem != self._call_log.problem:
            _log.warning("%s", problem)
        self._call_log.problem = problem
