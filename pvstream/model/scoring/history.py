"""The daily scores of the last years, and what they add up to over any range of days."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvstream.base.arrays import Floats, Ints, State, find_names, rearrange
from pvstream.base.blocks import Blocks, by_block
from pvstream.base.records import LEVELS
from pvstream.config import Config
from pvstream.model.scoring import day_scores, univariate
from pvstream.model.scoring.by_lead import LeadScores
from pvstream.model.scoring.day_scores import COLUMN, DayScores, named_scores

ROLLING_DAYS = (7, 30, 90)
FLEET_DAYS = 1100
# Small fleets keep each site's scores as long as the fleet's; large ones for the longest window.
_SITE_DAYS_BUDGET = 30_000
_TABLE_ROWS = 1 << 18


class ScoreHistory:
    """Scores by day. Ranges are inclusive, and an end that is None is open."""

    def __init__(self, config: Config, blocks: Blocks | None = None) -> None:
        self._names, self._blocks = config.site_names, blocks or Blocks(config)
        affordable = _SITE_DAYS_BUDGET // max(len(self._names), 1)
        self._site_days = min(max(affordable, max(ROLLING_DAYS)), FLEET_DAYS)
        self._fleet: dict[dt.date, tuple[Floats, Floats]] = {}
        self._sites: dict[dt.date, tuple[Floats, NDArray[np.uint8]]] = {}
        self._pooled: dict[tuple[dt.date, ...], Floats] = {}
        self.changes = 0
        """How often a day has been recorded."""
        self.leads = LeadScores(config) if config.schedule.has_updates else None

    @property
    def dates(self) -> list[dt.date]:
        """The days that have scores, oldest first."""
        return sorted(self._fleet)

    def record(self, scores: DayScores) -> None:
        """Keep a day's scores in place of any earlier ones, and forget the oldest days."""
        self._fleet[scores.date] = scores.fleet, scores.detail
        self._sites[scores.date] = self._blocks.keep(scores.sites), self._blocks.keep(scores.ranks)
        self._pooled, self.changes = {}, self.changes + 1
        for kept, days in (self._fleet, FLEET_DAYS), (self._sites, self._site_days):
            for date in sorted(kept)[:-days] if len(kept) > days else ():
                del kept[date]

    def get(self, date: dt.date) -> DayScores | None:
        """A day's scores, for as long as those of its sites are kept."""
        if date not in self._sites:
            return None
        return DayScores(date, *self._fleet[date], *self._sites[date])

    def rolling(self, days: int) -> dict[str, Any]:
        """The `summary` of that many calendar days, up to the newest one scored."""
        return self.summary(self.window_start(days))

    def window_start(self, days: int) -> dt.date | None:
        """The first day of a rolling window."""
        return max(self._fleet) - dt.timedelta(days=days - 1) if self._fleet else None

    def summary(self, first: dt.date | None = None, last: dt.date | None = None) -> dict[str, Any]:
        """JSON: `first`, `last`, `days`, and scores by name under `fleet` and `sites`[name].

        A score that nothing was measured for is None. With updates there is also `leads`[name].
        """
        dates = _between(self._fleet, first, last)
        fleet = self._pool_fleet(*self._stack_fleet(dates))
        sites = named_scores(self._pool_sites(_between(self._sites, first, last)))
        by_site = zip(*map(_or_none, sites.values()), strict=True)
        return {
            "first": dates[0].isoformat() if dates else None,
            "last": dates[-1].isoformat() if dates else None,
            "days": len(dates),
            "fleet": {name: _or_none(value) for name, value in named_scores(fleet).items()},
            "sites": {
                name: dict(zip(sites, values, strict=True))
                for name, values in zip(self._names, by_site, strict=True)
            },
        } | ({"leads": self.leads.summary(dates)} if self.leads else {})

    def rolling_series(self, days: int) -> dict[str, Floats]:
        """Each of the fleet's scores over the window that ends on each of `dates`."""
        dates = self.dates
        rows, details = self._stack_fleet(dates)
        ordinals = _ordinals(dates)
        pooled = np.empty(rows.shape)
        for end, start in enumerate(ordinals.searchsorted(ordinals - days, "right")):
            pooled[end] = self._pool_fleet(rows[start : end + 1], details[start : end + 1])
        return named_scores(pooled)

    def tables(self) -> Iterator[dict[str, NDArray[Any]]]:
        """Columns `day`, `site`, `steps` and every score: the fleet's days, then the sites'.

        `site` is a site's number, and -1 in the fleet's rows. Only those have scores by lead.
        """
        dates, site_dates, sites = self.dates, sorted(self._sites), np.arange(len(self._names))
        by_lead = self.leads.columns(dates) if self.leads else {}
        yield _columns(dates, np.array([-1]), self._stack_fleet(dates)[0], by_lead)
        stride = max(_TABLE_ROWS // max(len(sites), 1), 1)
        for start in range(0, len(site_dates), stride):
            some = site_dates[start : start + stride]
            rows = np.concatenate([self._sites[date][0] for date in some])
            yield _columns(some, sites, rows, dict.fromkeys(by_lead, np.full(len(rows), np.nan)))

    def reliability_curve(
        self, first: dt.date | None = None, last: dt.date | None = None
    ) -> Floats:
        """The share of the fleet's high-sun measurements under each of the 99 quantiles."""
        counts = self._detail(first, last)[day_scores.RANK_COUNTS].reshape(2, -1)
        return univariate.observed_levels(counts, LEVELS)

    def pit_histogram(self, first: dt.date | None = None, last: dt.date | None = None) -> Floats:
        """The share of the fleet's high-sun measurements in each of 20 equal bins."""
        mass = self._detail(first, last)[day_scores.PIT_MASS]
        return univariate.ratio(mass, mass.sum())

    def crps_by_hour(self, first: dt.date | None = None, last: dt.date | None = None) -> Floats:
        """The fleet's CRPS in each of the 24 hours of the day's clock; NaN where unmeasured."""
        detail = self._detail(first, last)
        pinball = univariate.ratio(detail[day_scores.HOUR_LOSS], detail[day_scores.HOUR_STEPS])
        return univariate.crps_of_quantiles(pinball)

    def step_counts(
        self, first: dt.date | None = None, last: dt.date | None = None
    ) -> dict[str, Ints]:
        """For each site, the steps that were scored (`steps`), `missing`, or had each flag."""
        pooled = self._pool_sites(_between(self._sites, first, last))
        return {name: pooled[:, COLUMN[name]].astype(int) for name in day_scores.COUNT_NAMES}

    def get_state(self) -> State:
        dates, site_dates = self.dates, sorted(self._sites)
        rows, details = self._stack_fleet(dates)
        return {
            "sites": list(self._names),
            "columns": list(day_scores.COLUMNS),
            "leads": self.leads and self.leads.get_state(),
            "days": _ordinals(dates),
            "fleet_rows": rows,
            "fleet_details": details,
            "site_days": _ordinals(site_dates),
            "site_rows": [self._sites[date][0] for date in site_dates],
            "site_ranks": [self._sites[date][1] for date in site_dates],
        }

    def set_state(self, state: State) -> None:
        """Restore. A site that is new has no scores; the fleet's stay as they were measured."""
        stored_at = find_names(self._names, state["sites"])
        if self.leads and state["leads"]:
            self.leads.set_state(state["leads"])
        columns = find_names(day_scores.COLUMNS, state["columns"])
        fleet_rows = rearrange(state["fleet_rows"], columns, 0, axis=1)
        # Each day gets arrays of its own, so that forgetting it frees them.
        self._fleet = {
            dt.date.fromordinal(day): (
                fleet_rows[at].copy(),
                state["fleet_details"][at].copy(),
            )
            for at, day in enumerate(state["days"].tolist())
        }
        self._sites, self._pooled, blocks = {}, {}, self._blocks
        days = zip(
            state["site_days"].tolist(), state["site_rows"], state["site_ranks"], strict=True
        )
        for day, rows, ranks in list(days)[-self._site_days :]:
            rows = blocks.rearrange(blocks.rearrange(rows, columns, 0, axis=1), stored_at, np.nan)
            if (stored_at < 0).any():
                rows = np.array(rows)
                rows[stored_at < 0, day_scores.SUMMED] = 0
            ranks = blocks.rearrange(ranks, stored_at, day_scores.NO_RANK, axis=1)
            self._sites[dt.date.fromordinal(day)] = blocks.keep(rows), ranks

    def _stack_fleet(self, dates: list[dt.date]) -> tuple[Floats, Floats]:
        rows = np.array([self._fleet[date][0] for date in dates], float)
        details = np.array([self._fleet[date][1] for date in dates], np.float32)
        return rows.reshape(-1, len(day_scores.COLUMNS)), details.reshape(
            -1, day_scores.DETAIL_SIZE
        )

    def _detail(self, first: dt.date | None, last: dt.date | None) -> Floats:
        details = self._stack_fleet(_between(self._fleet, first, last))[1]
        return np.asarray(details.sum(0, dtype=float))

    @staticmethod
    def _pool_fleet(rows: Floats, details: Floats) -> Floats:
        pooled = day_scores.pool(rows)
        counts = details[:, day_scores.RANK_COUNTS].sum(0, dtype=float).reshape(2, -1)
        pooled[COLUMN["reliability"]] = univariate.reliability_error(counts, LEVELS)
        return pooled

    def _pool_sites(self, dates: list[dt.date]) -> Floats:
        if not dates:
            return day_scores.pool(np.empty((0, len(self._names), len(day_scores.COLUMNS))))
        if (key := tuple(dates)) not in self._pooled:
            rows, ranks = zip(*(self._sites[date] for date in dates), strict=True)
            of_block = by_block(lambda sites: [each[:, sites] for each in ranks])
            self._pooled = dict(list(self._pooled.items())[-len(ROLLING_DAYS) :])
            self._pooled[key] = self._blocks.map(_pool_days, list(rows), of_block)
        return self._pooled[key]


def _pool_days(rows: Sequence[Floats], ranks: Sequence[Ints]) -> Floats:
    pooled = day_scores.pool(np.array(rows))
    steps = np.concatenate(ranks, axis=-1)
    by_day = steps.compress((steps[0] != day_scores.NO_RANK).any(0), axis=-1)
    counts = univariate.rank_counts(by_day, len(LEVELS))
    pooled[:, COLUMN["reliability"]] = univariate.reliability_error(counts, LEVELS)
    return pooled


def _columns(
    dates: list[dt.date], sites: Ints, rows: Floats, by_lead: dict[str, Floats]
) -> dict[str, NDArray[Any]]:
    rows = rows.astype(np.float32)
    return {
        "day": np.array(dates, "datetime64[D]").repeat(len(sites)),
        "site": np.tile(sites.astype(np.int32), len(dates)),
        "steps": rows[:, COLUMN["steps"]].astype(np.int32),
        **{name: own.astype(np.float32) for name, own in (named_scores(rows) | by_lead).items()},
    }


def _between(
    kept: dict[dt.date, Any], first: dt.date | None, last: dt.date | None
) -> list[dt.date]:
    first, last = first or dt.date.min, last or dt.date.max
    return sorted(date for date in kept if first <= date <= last)


def _ordinals(dates: list[dt.date]) -> Ints:
    return np.array([date.toordinal() for date in dates], np.int64)


def _or_none(values: Floats) -> Any:
    """Plain floats, in a list if `values` has an axis, with None for NaN."""
    return np.where(np.isnan(values), np.array(None), values).tolist()
