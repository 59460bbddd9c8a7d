"""Detected faults: when they are raised, what they explain, and when they end."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask, State, rearrange
from pvstream.config import Site
from pvstream.monitor.alarm import OR_ACCEPT, Alarm, Alarms
from pvstream.monitor.charts import CHARTS, MODEL_STATISTICS, PLANT_OR_SKY, ControlChart, Statistic
from pvstream.monitor.deviations import FLEET, Deviations, DeviationTracker
from pvstream.monitor.drift import change_point, cusum, may_have_risen, page_hinkley
from pvstream.monitor.reference import weighted_median
from pvstream.monitor.window import WINDOW_DAYS

# The model takes this long to learn a new site, or to unlearn a fault.
_BURN_IN_DAYS = 30
_SAME_ONSET_DAYS = 5
# Shares of a chart's threshold: at one its reference is frozen, at the other it is in warning.
_FREEZING_SHARE = 0.4
_WARNING_SHARE = 0.5
# One good day outweighs several bad ones: clouds can fake a loss, but not its absence.
_GOOD_DAY_CAPS = 3.0
# An alarm clears once half of its size is gone, within these multiples of the allowance: a small
# one must not flicker, and a large one must not pass for mended when it has only shrunk.
_CLEARING_ALLOWANCES = (0.8, 1.25)
_THRESHOLD_PER_DECADE_OF_SITES = 0.25
# What most sites agree on is less noisy than any one of them.
_FLEET_THRESHOLD = 0.85
# The Page-Hinkley test measures from a mean that follows the fault, so its allowance is smaller
# than a CUSUM's. Days are clipped, so that two or three terrible ones are no drift, and a month of
# changeable weather, which flatters skill, does not become that mean.
_SKILL_DELTA, _SKILL_CLIP = 0.1, (-0.1, 0.6)

_BY_NAME = {chart.name: chart for chart in CHARTS}
_STORED = ("since", "raised", "change", "until", "accepted")
_SKILL = CHARTS.index(_BY_NAME["skill"])
_STATISTICS = np.array([chart.statistic for chart in CHARTS])
_SIGN, _ALLOWANCE, _CAP, _MIN_SPREAD, _THRESHOLD = np.array(
    [(c.sign, c.allowance, c.cap, c.min_spread, c.threshold) for c in CHARTS], np.float32
).T[..., None]


@dataclass(eq=False)
class Fault:
    """A fault at one site or the `FLEET`. Days are ordinals; `until` is its last, once known."""

    chart: ControlChart
    column: int
    since: int
    raised: int
    change: float
    until: int | None = None
    accepted: int | None = None
    """The day on which it was taken as normal."""

    @property
    def key(self) -> str:
        """Its cause. A loss is one alarm, whether the sky or the neighbours show it."""
        return "yield" if self.chart.statistic is Statistic.PEERS else self.chart.name

    @property
    def statistics(self) -> list[Statistic]:
        """Its own, and those that it accounts for."""
        is_loss_accepted = self.accepted and self.chart.statistic is Statistic.YIELD
        peers = [Statistic.PEERS] if is_loss_accepted else []
        return [self.chart.statistic, *self.chart.explains, *peers]

    @property
    def columns(self) -> slice:
        """The sites that it bears on."""
        return slice(None) if self.column == FLEET else slice(self.column, self.column + 1)


class FaultDetector:
    """The faults that stand, and those whose days are still in the window."""

    def __init__(self, sites: Sequence[Site]) -> None:
        self._names = [site.name for site in sites]
        self._tracker = DeviationTracker(sites)
        self._faults: list[Fault] = []
        self._first_days: Ints = np.zeros(len(sites), np.int64)
        # More sites are more chances of a false alarm, so each has a higher threshold.
        strictness = 1 + _THRESHOLD_PER_DECADE_OF_SITES * max(np.log10(len(sites) / 3), 0)
        self._thresholds = _THRESHOLD * np.append(np.full(len(sites), strictness), _FLEET_THRESHOLD)

    def alarms(self) -> Alarms:
        """The standing faults in words."""
        alarms = {}
        for fault in self._standing():
            if fault.accepted:
                continue
            chart, size, site = fault.chart, fault.chart.size(fault.change), self._site(fault)
            since, raised = map(dt.date.fromordinal, (fault.since, fault.raised))
            by_peers = chart.statistic is Statistic.PEERS
            is_plant = by_peers and self._tracker.shares_sky_with_peer(fault.column)
            message = chart.message.format(size=abs(size), doubt="" if is_plant else PLANT_OR_SKY)
            alarms[fault.key, site] = Alarm(
                chart.kind, site, since, raised, round(size, 2), chart.unit, message + OR_ACCEPT
            )
        return alarms

    def accept(self, cause: str, site: str | None) -> None:
        """Take the fault behind an alarm as the new normal."""
        for fault in self._standing():
            if (fault.key, self._site(fault)) == (cause, site):
                self._accept(fault)

    def update(self, day: int, indicators: Floats, is_repeated: Mask) -> None:
        """Record a day's indicators and test the whole window again."""
        window = self._tracker.window
        window.write(day, indicators)
        # The first of several equal days is often made up too, such as an average to fill a gap.
        window.erase(day - 1, is_repeated)
        self._first_days[(self._first_days == 0) & np.isfinite(indicators[0])] = day
        forgotten = window.oldest - _BURN_IN_DAYS
        self._faults = [f for f in self._faults if f.until is None or f.until >= forgotten]

        excluded = self._excluded()
        deviations = self._tracker.deviations(excluded)
        charted = deviations.select(_STATISTICS)
        spread = np.fmax(charted.spread, _MIN_SPREAD)
        weight, worse = charted.weight * ~excluded[:, _STATISTICS], _SIGN * charted.change
        cap = _CAP * np.sqrt(spread / _MIN_SPREAD)
        excess = np.clip(worse - charted.tolerance - _ALLOWANCE, -_GOOD_DAY_CAPS * _CAP, cap)
        increments = weight / spread * excess
        # (chart, column): each CUSUM as a share of its threshold. Skill is left to river.
        shares = cusum(increments) / self._thresholds
        shares[_SKILL] = 0

        skill, counts = worse[:, _SKILL].clip(*_SKILL_CLIP), weight[:, _SKILL] > 0
        thresholds = self._thresholds[_SKILL] * spread[_SKILL]
        may_drift = may_have_risen(skill, counts, _SKILL_DELTA, _WARNING_SHARE * thresholds)

        def skill_drifts(column: int, share: float) -> bool:
            days = skill[counts[:, column], column]
            return page_hinkley(days, _SKILL_DELTA, share * float(thresholds[column]))

        if may_drift[FLEET] and skill_drifts(FLEET, _WARNING_SHARE):
            shares[_SKILL, FLEET] = _WARNING_SHARE
        for fault in self._standing():
            self._clear_or_resize(fault, deviations)
        for row, chart in enumerate(CHARTS):
            if not (may_drift if row == _SKILL else shares[row] >= 1).any():
                continue
            needed = _shares_needed(shares, row)
            tested = may_drift if row == _SKILL else shares[row] >= needed
            # The fleet comes first, so that a shared fault is one alarm.
            for column in (np.flatnonzero(np.roll(tested, 1)) - 1).tolist():
                is_free = not excluded[-1, chart.statistic, column]
                if is_free and (row != _SKILL or skill_drifts(column, float(needed[column]))):
                    onset = change_point(increments[:, row, column])
                    if not _is_refuted(chart, deviations.select(Statistic.SKILL, column, onset)):
                        self._raise(chart, column, onset, deviations, excluded)

        to_freeze = np.zeros(excluded.shape[1:], bool)
        rows, columns = np.nonzero(shares >= _FREEZING_SHARE)
        to_freeze[_STATISTICS[rows], columns] = True
        self._tracker.renew_references(excluded, to_freeze)

    def get_state(self) -> State:
        """The indicators, the references and the faults."""
        faults = [vars(fault).copy() for fault in self._faults]
        return {
            "series": self._tracker.get_state(),
            "first_days": self._first_days.copy(),
            "found": [{"watch": fault.pop("chart").name} | fault for fault in faults],
        }

    def set_state(self, state: State, stored_at: Ints) -> None:
        """Go on with the saved sites at `stored_at`. A site at -1 starts afresh."""
        self._tracker.set_state(state["series"], stored_at)
        self._first_days = rearrange(state["first_days"], stored_at, 0)
        columns = {origin: site for site, origin in enumerate(stored_at.tolist()) if origin >= 0}
        # The fleet is judged by most of its sites, so it starts afresh when they do.
        if len(columns) > len(state["first_days"]) / 2:
            columns[FLEET] = FLEET
        self._faults = [
            Fault(_BY_NAME[f["watch"]], column, *(f.get(name) for name in _STORED))
            for f in state["found"]
            if (column := columns.get(f["column"])) is not None
        ]

    def _standing(self) -> list[Fault]:
        return [fault for fault in self._faults if fault.until is None]

    def _site(self, fault: Fault) -> str | None:
        return None if fault.column == FLEET else self._names[fault.column]

    def _accept(self, fault: Fault) -> None:
        """A learned reference moves, and the fault ends. Against a fixed one it stands, silent."""
        window = self._tracker.window
        fault.accepted = window.newest
        if fault.chart.statistic < Statistic.OFF:
            # The model unlearns a fault, so its skill stays unless that is what has changed.
            moved = [s for s in fault.statistics if s not in MODEL_STATISTICS] or fault.statistics
            self._tracker.accept(moved, fault.columns, max(fault.since - window.oldest, 0))
            # No day so far is to be tested against the new reference, or learned into it.
            fault.since, fault.until = window.oldest, window.newest

    def _excluded(self) -> Mask:
        """(day, statistic, column): what a known fault or the model's burn-in accounts for."""
        excluded = np.zeros((WINDOW_DAYS, len(Statistic), len(self._names) + 1), bool)
        days = self._tracker.window.oldest + np.arange(WINDOW_DAYS)
        in_burn_in = days[:, None] < self._first_days + _BURN_IN_DAYS
        excluded[:, MODEL_STATISTICS, :FLEET] = in_burn_in[:, None]
        excluded[:, MODEL_STATISTICS, FLEET] = (2 * in_burn_in.sum(1) >= len(self._names))[:, None]
        for fault in self._faults:
            self._exclude(fault, excluded)
        return excluded

    def _exclude(self, fault: Fault, excluded: Mask) -> None:
        chart, oldest = fault.chart, self._tracker.window.oldest
        first = max(fault.since - oldest, 0)
        end = WINDOW_DAYS if fault.until is None else fault.until - oldest + 1
        for statistic in fault.statistics:
            unlearning = statistic in MODEL_STATISTICS and chart.statistic not in MODEL_STATISTICS
            stop = max(end + _BURN_IN_DAYS * unlearning, 0)
            excluded[first:stop, statistic, fault.columns] = True

    def _raise(
        self, chart: ControlChart, column: int, onset: int, deviations: Deviations, excluded: Mask
    ) -> None:
        window = self._tracker.window
        change = _typical_change(deviations.select(chart.statistic, column, onset), chart.statistic)
        fault = Fault(chart, column, window.oldest + onset, window.newest, change)
        self._faults = [other for other in self._faults if not _replaces(fault, other)]
        self._faults.append(fault)
        self._exclude(fault, excluded)

    def _clear_or_resize(self, fault: Fault, deviations: Deviations) -> None:
        """End a fault once a CUSUM finds it back at its reference, or else update its size."""
        chart, column, window = fault.chart, fault.column, self._tracker.window
        if window.newest - fault.raised >= chart.expires_after_days:
            self._accept(fault)
            return
        first = max(fault.since - window.oldest, 0)
        statistic = chart.statistic
        has_peers = deviations.weight[-_SAME_ONSET_DAYS:, Statistic.PEERS, column].any()
        if statistic is Statistic.PEERS and not has_peers:
            statistic = Statistic.YIELD
        days = deviations.select(statistic, column, first)
        least, most = np.multiply(_CLEARING_ALLOWANCES, chart.allowance)
        half = max(chart.sign * fault.change / 2, least)
        limit = np.minimum(half - days.tolerance, most + days.tolerance)
        recovery = np.clip(limit - chart.sign * days.change, -chart.cap, chart.cap)
        recovery *= days.weight / np.fmax(days.spread, chart.min_spread)
        # An accepted fault that flickered would come back as a new one.
        if cusum(recovery) >= (1 if fault.accepted else chart.clearing) * chart.threshold:
            fault.until = window.oldest + first + change_point(recovery) - 1
        elif fault.accepted:
            self._raise_if_worse(fault, fault.accepted + 1, deviations)
        elif cusum(recovery) <= 0 and not days.tolerance.any():
            fault.change = _typical_change(days, statistic) or fault.change

    def _raise_if_worse(self, fault: Fault, since: int, deviations: Deviations) -> None:
        """Test the days `since` a fault was accepted against the size that it had then."""
        chart, window = fault.chart, self._tracker.window
        if since > window.newest:
            return
        days = deviations.select(chart.statistic, fault.column, max(since - window.oldest, 0))
        excess = chart.sign * (days.change - fault.change) - chart.allowance
        increments = days.weight * excess.clip(max=chart.cap) / chart.min_spread
        if cusum(increments) >= chart.threshold:
            onset = WINDOW_DAYS - len(increments) + change_point(increments)
            fault.since, fault.raised, fault.accepted = window.oldest + onset, window.newest, None
            worse = deviations.select(chart.statistic, fault.column, onset)
            fault.change = _typical_change(worse, chart.statistic)


def _shares_needed(shares: Floats, row: int) -> Ints:
    """(column,): the multiple of a chart's threshold that an alarm takes.

    It is 2 while the fleet, or a chart of another kind that would explain this one, is in warning.
    """
    chart = CHARTS[row]
    causes = [other.kind != chart.kind and chart.statistic in other.explains for other in CHARTS]
    cause = shares[causes].max(0, initial=0)
    cause[:FLEET] = np.maximum(cause[:FLEET], max(cause[FLEET], shares[row, FLEET]))
    return np.where(cause >= _WARNING_SHARE, 2, 1)


def _is_refuted(chart: ControlChart, skill: Deviations) -> bool:
    """One missed day spoils two changes from day to day. A feed that has failed costs skill too."""
    if chart.statistic is not Statistic.FEED_CORRELATION or not skill.weight.any():
        return False
    return bool(np.average(skill.change, weights=skill.weight) > -_SKILL_DELTA)


def _replaces(new: Fault, old: Fault) -> bool:
    """Whether `old` was an early sign of the fault that `new` names better or more widely."""
    if old.until is not None or new.column not in (FLEET, old.column):
        return False
    if new.chart.statistic is Statistic.PEERS and old.chart.statistic is Statistic.YIELD:
        return True
    is_explained = old.chart is new.chart or old.chart.statistic in new.chart.explains
    return is_explained and old.since >= new.since - _SAME_ONSET_DAYS


def _typical_change(days: Deviations, statistic: Statistic) -> float:
    """The change of one series, or 0 if no day has any weight."""
    if not days.weight.any():
        return 0.0
    # Shares of a day are too lumpy for a median.
    if statistic >= Statistic.OFF:
        return float(np.average(days.change, weights=days.weight))
    return float(weighted_median(days.change, days.weight))
