"""The daily scores of every site and of the fleet, as departures from their references."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from pvstream.base.arrays import Floats, Ints, Mask, State
from pvstream.config import Site
from pvstream.monitor.ledger import DAYS, Ledger
from pvstream.monitor.readings import READINGS, Reading
from pvstream.monitor.reference import Reference
from pvstream.monitor.watches import LEARNED_SCORES, NOMINAL_ABOVE, NOMINAL_MISSES, Score
from pvstream.solar.places import positions_km

# The fleet is one more column, after the sites.
FLEET = -1

_PEERS = 4
_PEER_KM = 150.0
_WEEKLY_MOVE_AMONG_PEERS = 0.01
# A month of changeable weather flatters skill, and must not become the standard.
_WEEKLY_SKILL_MOVE = 0.02
_YEARLY_YIELD_FALL = 0.04
_SEASON_ROOM = 0.07
_LOW_NOON_DEG, _DOUBT_PER_DEG = 27.0, 0.02
_TELLING_CHANGE = 0.4
# A clock that comes within this of the sun has been put right, however far it has moved.
_TRUE_CLOCK_H = 0.25
_YIELDS = [Score.YIELD, Score.PEERS]
_LAGS = slice(Score.METER_LAG, Score.WEATHER_LAG + 1)


@dataclass(frozen=True, eq=False)
class Departures:
    """`change` and `weight` are (day, score, site and fleet), and 0 where nothing is known."""

    change: Floats
    weight: Floats
    doubt: Floats
    """As much of `change`, either way, may be no fault at all."""
    spread: Floats
    """(score, site and fleet), NaN for a score whose reference is fixed."""


class Series:
    """Readings and references. `upset` marks the (day, score, column) of known faults."""

    def __init__(self, sites: Sequence[Site]) -> None:
        self.ledger = Ledger(READINGS, len(sites))
        self._peers = _nearest(sites)
        # The reference has a row for each learned score, then one for the yield over each peer's.
        weekly_move, yearly_fall = np.full((2, LEARNED_SCORES + _PEERS), np.inf, np.float32)
        weekly_move[LEARNED_SCORES:] = _WEEKLY_MOVE_AMONG_PEERS
        weekly_move[Score.SKILL] = _WEEKLY_SKILL_MOVE
        yearly_fall[Score.YIELD] = _YEARLY_YIELD_FALL
        self._reference = Reference(weekly_move, yearly_fall, len(sites))
        self._score_of_row = np.minimum(np.arange(len(yearly_fall)), Score.PEERS)

    def departures(self, upset: Mask) -> Departures:
        """Every score of the days in the ledger."""
        values, weights = self._learned(upset)
        level, spread = self._reference.level, self._reference.spread
        changes = values - level
        lags = values[:, _LAGS]
        changes[:, _LAGS] *= (np.abs(lags) > _TRUE_CLOCK_H) | (np.abs(level[_LAGS]) < _TRUE_CLOCK_H)
        weights = np.where(np.isnan(changes), 0, weights)
        changes = np.where(weights > 0, changes, 0)

        change, weight = np.zeros((2, *upset.shape), np.float32)
        change[:, :LEARNED_SCORES, :FLEET] = changes[:, :LEARNED_SCORES]
        weight[:, :LEARNED_SCORES, :FLEET] = weights[:, :LEARNED_SCORES]
        over_peers, by_peer = changes[:, LEARNED_SCORES:], weights[:, LEARNED_SCORES:]
        total = by_peer.sum(1)
        behind = (over_peers * by_peer).sum(1) / np.maximum(total, 1e-9)
        # Neighbours that produce more are no loss: the site's own yield has to bear it out.
        change[:, Score.PEERS, :FLEET] = np.maximum(behind, changes[:, Score.YIELD] - _SEASON_ROOM)
        weight[:, Score.PEERS, :FLEET] = total / np.maximum((by_peer > 0).sum(1), 1)
        fixed = self.ledger.values[:, [Reading.OFF_SHARE, Reading.MISS_SHARE, Reading.ABOVE_SHARE]]
        fixed = fixed - np.array([[0], [NOMINAL_MISSES], [NOMINAL_ABOVE]])
        weight[:, Score.OFF :, :FLEET] = known = np.isfinite(fixed)
        change[:, Score.OFF :, :FLEET] = np.where(known, fixed, 0)
        change[..., FLEET], weight[..., FLEET] = _of_most(change[..., :FLEET], weight[..., :FLEET])
        weight[:, Score.PEERS, FLEET] = 0

        spreads = np.full(upset.shape[1:], np.nan, np.float32)
        spreads[:LEARNED_SCORES, :FLEET] = spread[:LEARNED_SCORES]
        spreads[Score.PEERS, :FLEET] = np.fmin.reduce(spread[LEARNED_SCORES:])
        has_spread = np.isfinite(spreads)
        spreads[:, FLEET] = spreads.sum(1, where=has_spread) / np.maximum(has_spread.sum(1), 1)

        doubt, low_sun = np.zeros_like(change), self._low_sun_doubt()
        doubt[:, _YIELDS] = np.column_stack([low_sun, low_sun.mean(1)])[:, None]
        return Departures(change, weight, doubt, spreads)

    def renew_references(self, upset: Mask, suspect: Mask) -> None:
        """Once a week, learn what is normal, but not where a (score, column) is `suspect`."""
        if self._reference.is_due(self.ledger.newest):
            values, weights = self._learned(upset)
            frozen = upset[-1, :, :FLEET] | suspect[:, :FLEET] | suspect[:, FLEET:]
            weights *= ~upset[:, self._score_of_row, :FLEET]
            weights[:, np.isin(self._score_of_row, _YIELDS)] *= self._low_sun_doubt()[:, None] == 0
            self._reference.renew(self.ledger.newest, values, weights, frozen[self._score_of_row])

    def forget(self, score: Score, column: int) -> None:
        """Take what the next weeks bring as normal."""
        which = np.zeros(self._reference.level.shape, bool)
        which[score, slice(None) if column == FLEET else column] = True
        self._reference.forget(which)

    def get_state(self) -> State:
        """The ledger, the references, and the peers that they refer to."""
        return {
            "ledger": self.ledger.get_state(),
            "reference": self._reference.get_state(),
            "peers": self._peers.copy(),
        }

    def set_state(self, state: State, stored_at: Ints) -> None:
        """Go on with the saved sites at `stored_at`. A site at -1 starts afresh."""
        self.ledger.set_state(state["ledger"], stored_at)
        self._reference.set_state(state["reference"], stored_at)
        kept = np.flatnonzero(stored_at >= 0)
        moved_to = np.full(state["peers"].shape[1] + 1, -1)
        moved_to[stored_at[kept]] = kept
        former = np.where(stored_at >= 0, moved_to[state["peers"][:, stored_at]], -1)
        # A site keeps its peers, with whom it has a history, and fills only the empty places.
        for site in np.flatnonzero((former != self._peers).any(0)):
            newcomers = [peer for peer in self._peers[:, site] if peer not in former[:, site]]
            self._peers[:, site] = [
                newcomers.pop(0) if peer < 0 and newcomers else peer for peer in former[:, site]
            ]
        self._reference.forget(
            np.vstack([np.zeros((LEARNED_SCORES, len(stored_at)), bool), former < 0])
        )

    def _low_sun_doubt(self) -> Floats:
        """(day, site): under a low sun, shadows and haze move the yield of a sound plant."""
        noon_deg = self.ledger.values[:, Reading.NOON_DEG]
        return np.asarray(_DOUBT_PER_DEG * np.fmax(_LOW_NOON_DEG - noon_deg, 0))

    def _learned(self, upset: Mask) -> tuple[Floats, Floats]:
        """The values and weights, (day, row of the reference, site), of the learned series."""
        readings = self.ledger.values
        values = np.empty((DAYS, *self._reference.level.shape), np.float32)
        weights = np.ones_like(values)
        own, clearness = readings[:, Reading.YIELD], readings[:, Reading.CLEARNESS]
        values[:, Score.YIELD], weights[:, Score.YIELD] = own, clearness
        values[:, _LAGS] = readings[:, Reading.METER_LAG_H : Reading.WEATHER_LAG_H + 1]
        values[:, Score.TRACKING], weights[:, Score.TRACKING] = _tracking(readings)
        values[:, Score.SKILL] = readings[:, Reading.SKILL]
        # Neighbours share their clouds, so a cloudy day says more here than against the sky.
        as_witness = clearness * ~upset[:, Score.PEERS, :FLEET]
        values[:, LEARNED_SCORES:] = own[:, None] - own[:, self._peers]
        together = clearness[:, None] * as_witness[:, self._peers] * (self._peers >= 0)
        weights[:, LEARNED_SCORES:] = np.sqrt(np.sqrt(together))
        return values, np.where(np.isnan(values + weights), 0, weights)


def _nearest(sites: Sequence[Site]) -> Ints:
    """(peer, site): the nearest other sites, and -1 where there are no more within reach."""
    positions = positions_km(sites)
    _, found = KDTree(positions).query(positions, _PEERS + 1, distance_upper_bound=_PEER_KM)
    found = np.asarray(found)
    # Among sites at one address, a site need not be its own first neighbour.
    self_last = np.argsort(found == np.arange(len(sites))[:, None], axis=1, kind="stable")
    others = np.take_along_axis(found, self_last[:, :_PEERS], 1)
    return np.where(others < len(sites), others, -1).T


def _tracking(readings: Floats) -> tuple[Floats, Floats]:
    """The cosine between the forecast and the measured change from the day before, and its weight.

    It is near 1 for a good feed, 0 for a useless one, and below 0 for one that is a day late.
    Neither the plant's yield nor the season moves it, and settled weather has no weight.
    """
    thirds = readings[:, Reading.MEASURED_THIRDS : Reading.MISS_SHARE]
    changes = np.diff(thirds, axis=0, prepend=np.float32(np.nan))
    known = np.isfinite(changes[:, :3] + changes[:, 3:])
    measured, foreseen = np.where(known, changes[:, :3], 0), np.where(known, changes[:, 3:], 0)
    measured_square, foreseen_square = (measured**2).sum(1), (foreseen**2).sum(1)
    cosine = (measured * foreseen).sum(1) / np.sqrt(measured_square * foreseen_square + 1e-5)
    return cosine, np.minimum((measured_square + foreseen_square) / _TELLING_CHANGE, 1)


def _of_most(change: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The change that more than half of the sites show, on days when more than half report."""
    count = (weight > 0).sum(2, keepdims=True)
    ranked = np.sort(np.where(weight > 0, change, np.inf))
    middle = np.take_along_axis(ranked, np.concatenate([(count - 1) // 2, count // 2], 2), 2)
    has_quorum = count[..., 0] > max(change.shape[2] / 2, 1)
    # With an even count, the middle value that is nearer to no change.
    shared = np.clip(0, middle[..., 0], middle[..., 1])
    return np.where(has_quorum, shared, 0), has_quorum * weight.sum(2) / np.maximum(
        count[..., 0], 1
    )
