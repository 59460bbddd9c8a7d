"""Drifts that have been found: when they are raised, what they explain, and when they end."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask, State, rearrange
from pvstream.config import Site
from pvstream.monitor.alarm import Alarm
from pvstream.monitor.drift import build_up, drift_onset
from pvstream.monitor.ledger import DAYS
from pvstream.monitor.reference import weighted_median
from pvstream.monitor.series import FLEET, Departures, Series
from pvstream.monitor.watches import MODEL_SCORES, WATCHES, Score, Watch

# The model takes this long to learn a new site, or to unlearn a fault.
_SETTLING_DAYS = 30
_SAME_ONSET_DAYS = 5
# Shares of the evidence that an alarm takes.
_SUSPECT_SHARE = 0.4
_ON_ITS_WAY = 0.5
# One good day outweighs several bad ones: clouds can fake a loss, but not its absence.
_REFUTING_CAPS = 3.0
# An alarm clears once half of its size is gone, within these multiples of the slack: a small one
# must not flicker, and a large one must not pass for mended when it has only shrunk.
_CLEARING_SLACKS = (0.8, 1.25)
_THRESHOLD_PER_DECADE_OF_SITES = 0.25
# What most sites agree on is less noisy than any one of them.
_FLEET_THRESHOLD = 0.85

_BY_NAME = {watch.name: watch for watch in WATCHES}
_SCORES = np.array([watch.score for watch in WATCHES])
_SIGN, _SLACK, _CAP, _LEAST_SPREAD, _THRESHOLD = np.array(
    [(w.sign, w.slack, w.cap, w.least_spread, w.threshold) for w in WATCHES], np.float32
).T[..., None]


@dataclass(eq=False)
class Finding:
    """A drift at one site or the `FLEET`. Days are ordinals; `until` is its last, once known."""

    watch: Watch
    column: int
    since: int
    raised: int
    change: float
    until: int | None = None

    @property
    def columns(self) -> slice:
        """The sites that it bears on."""
        return slice(None) if self.column == FLEET else slice(self.column, self.column + 1)


class Findings:
    """The drifts that stand, and those whose days are still in the ledger."""

    def __init__(self, sites: Sequence[Site]) -> None:
        self._names = [site.name for site in sites]
        self._series = Series(sites)
        self._found: list[Finding] = []
        self._first_days: Ints = np.zeros(len(sites), np.int64)
        # More sites are more chances of a false alarm, so each needs more evidence.
        strictness = 1 + _THRESHOLD_PER_DECADE_OF_SITES * max(np.log10(len(sites) / 3), 0)
        self._thresholds = _THRESHOLD * np.append(np.full(len(sites), strictness), _FLEET_THRESHOLD)

    def alarms(self) -> dict[tuple[str, str | None], Alarm]:
        """The standing findings in words, under a key that lasts as long as the fault."""
        alarms = {}
        for finding in self._standing():
            watch, size = finding.watch, finding.watch.size(finding.change)
            site = None if finding.column == FLEET else self._names[finding.column]
            since, raised = map(dt.date.fromordinal, (finding.since, finding.raised))
            message = watch.wording.format(size=abs(size))
            alarms["yield" if watch.score is Score.PEERS else watch.name, site] = Alarm(
                watch.kind, site, since, raised, round(size, 2), watch.unit, message
            )
        return alarms

    def judge(self, day: int, readings: Floats) -> None:
        """Put down a day's readings and weigh the whole ledger again."""
        ledger = self._series.ledger
        ledger.write(day, readings)
        self._first_days[(self._first_days == 0) & np.isfinite(readings[0])] = day
        forgotten = ledger.oldest - _SETTLING_DAYS
        self._found = [f for f in self._found if f.until is None or f.until >= forgotten]

        upset = self._upset()
        seen = self._series.departures(upset)
        spread = np.fmax(seen.spread[_SCORES], _LEAST_SPREAD)
        precision, cap = seen.weight[:, _SCORES] / spread, _CAP * np.sqrt(spread / _LEAST_SPREAD)
        excess = _SIGN * seen.change[:, _SCORES] - seen.doubt[:, _SCORES] - _SLACK
        evidence = precision * np.clip(excess, -_REFUTING_CAPS * _CAP, cap) * ~upset[:, _SCORES]
        progress = build_up(evidence) / self._thresholds

        for finding in self._standing():
            self._review(finding, seen)
        for row in np.flatnonzero((progress >= 1).any(1)).tolist():
            for column in _ripe_columns(progress, row):
                if not upset[-1, _SCORES[row], column]:
                    series, threshold = evidence[:, row, column], self._thresholds[row, column]
                    onset = drift_onset(series, threshold)
                    if onset is not None:
                        self._raise(WATCHES[row], column, onset, seen, upset)

        suspect = np.zeros(upset.shape[1:], bool)
        rows, columns = np.nonzero(progress >= _SUSPECT_SHARE)
        suspect[_SCORES[rows], columns] = True
        self._series.renew_references(upset, suspect)

    def get_state(self) -> State:
        """The series and the findings."""
        return {
            "series": self._series.get_state(),
            "first_days": self._first_days.copy(),
            "found": [vars(finding) | {"watch": finding.watch.name} for finding in self._found],
        }

    def set_state(self, state: State, stored_at: Ints) -> None:
        """Go on with the saved sites at `stored_at`. A site at -1 starts afresh."""
        self._series.set_state(state["series"], stored_at)
        self._first_days = rearrange(state["first_days"], stored_at, 0)
        columns = {origin: site for site, origin in enumerate(stored_at.tolist()) if origin >= 0}
        # The fleet is judged by most of its sites, so it starts afresh when they do.
        if len(columns) > len(state["first_days"]) / 2:
            columns[FLEET] = FLEET
        self._found = [
            Finding(
                **saved | {"watch": _BY_NAME[saved["watch"]], "column": columns[saved["column"]]}
            )
            for saved in state["found"]
            if saved["column"] in columns
        ]

    def _standing(self) -> list[Finding]:
        return [finding for finding in self._found if finding.until is None]

    def _upset(self) -> Mask:
        """(day, score, column): what a known fault or an unsettled model accounts for."""
        upset = np.zeros((DAYS, len(Score), len(self._names) + 1), bool)
        days = self._series.ledger.oldest + np.arange(DAYS)
        unsettled = days[:, None] < self._first_days + _SETTLING_DAYS
        upset[:, MODEL_SCORES, :FLEET] = unsettled[:, None]
        upset[:, MODEL_SCORES, FLEET] = (2 * unsettled.sum(1) >= len(self._names))[:, None]
        for finding in self._found:
            self._mark(finding, upset)
        return upset

    def _mark(self, finding: Finding, upset: Mask) -> None:
        watch, oldest = finding.watch, self._series.ledger.oldest
        first = max(finding.since - oldest, 0)
        end = DAYS if finding.until is None else finding.until - oldest + 1
        for score in (watch.score, *watch.explains):
            unlearning = score in MODEL_SCORES and watch.score not in MODEL_SCORES
            upset[first : max(end + _SETTLING_DAYS * unlearning, 0), score, finding.columns] = True

    def _raise(self, watch: Watch, column: int, onset: int, seen: Departures, upset: Mask) -> None:
        ledger = self._series.ledger
        change = _typical(seen, watch.score, column, onset)
        finding = Finding(watch, column, ledger.oldest + onset, ledger.newest, change)
        self._found = [other for other in self._found if not _takes_over(finding, other)]
        self._found.append(finding)
        self._mark(finding, upset)

    def _review(self, finding: Finding, seen: Departures) -> None:
        """End a finding whose score is back at its reference, or else bring its size up to date."""
        watch, column, ledger = finding.watch, finding.column, self._series.ledger
        if ledger.newest - finding.raised >= watch.lapses_after_days:
            self._found.remove(finding)
            self._series.forget(watch.score, column)
            return
        first = max(finding.since - ledger.oldest, 0)
        score = watch.score
        if score is Score.PEERS and not seen.weight[-_SAME_ONSET_DAYS:, score, column].any():
            score = Score.YIELD
        worse = watch.sign * seen.change[first:, score, column]
        spread = np.fmax(seen.spread[score, column], watch.least_spread)
        least, most = np.multiply(_CLEARING_SLACKS, watch.slack)
        doubt = seen.doubt[first:, score, column]
        line = np.minimum(max(watch.sign * finding.change / 2, least) - doubt, most + doubt)
        relief = np.clip(line - worse, -watch.cap, watch.cap)
        relief *= seen.weight[first:, score, column] / spread
        threshold = watch.clearing * watch.threshold
        progress = build_up(relief) / threshold
        if progress >= 1 and (onset := drift_onset(relief, threshold)) is not None:
            finding.until = ledger.oldest + first + onset - 1
        elif progress <= 0 and not doubt.any() and (change := _typical(seen, score, column, first)):
            finding.change = change


def _ripe_columns(progress: Floats, row: int) -> list[int]:
    """Where a watch has enough evidence: the fleet first, so that a shared fault is one alarm.

    It takes twice as much while a wider alarm, or one of another kind that would explain this
    one, is well on its way.
    """
    watch = WATCHES[row]
    causes = [other.kind != watch.kind and watch.score in other.explains for other in WATCHES]
    rival = progress[causes].max(0, initial=0)
    rival[:FLEET] = np.maximum(rival[:FLEET], max(rival[FLEET], progress[row, FLEET]))
    ripe = progress[row] >= np.where(rival >= _ON_ITS_WAY, 2, 1)
    return [FLEET] * bool(ripe[FLEET]) + [int(site) for site in np.flatnonzero(ripe[:FLEET])]


def _takes_over(new: Finding, old: Finding) -> bool:
    """Whether `old` was an early sign of the fault that `new` names better or more widely."""
    if old.until is not None or new.column not in (FLEET, old.column):
        return False
    if new.watch.score is Score.PEERS and old.watch.score is Score.YIELD:
        return True
    is_explained = old.watch is new.watch or old.watch.score in new.watch.explains
    return is_explained and old.since >= new.since - _SAME_ONSET_DAYS


def _typical(seen: Departures, score: Score, column: int, first: int) -> float:
    """The change of a score from row `first` on, or 0 if no day has any weight."""
    change, weight = seen.change[first:, score, column], seen.weight[first:, score, column]
    if not weight.any():
        return 0.0
    # Shares of a day are too lumpy for a median.
    return float(
        np.average(change, weights=weight)
        if score >= Score.OFF
        else weighted_median(change, weight)
    )
