"""The daily statistics of every site and of the fleet, as deviations from their references."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from pvstream.base.arrays import Floats, Ints, Mask, State
from pvstream.config import Site
from pvstream.monitor.charts import LEARNED_STATISTICS, NOMINAL_ABOVE, NOMINAL_MISSES, Statistic
from pvstream.monitor.indicators import INDICATORS, Indicator
from pvstream.monitor.reference import Reference
from pvstream.monitor.window import WINDOW_DAYS, IndicatorWindow
from pvstream.solar.places import positions_km

# The fleet is one more column, after the sites.
FLEET = -1

_PEERS = 4
_PEER_KM = 150.0
# Haze can differ over greater distances.
_SAME_SKY_KM = 30.0
_ACCEPTED_HALF_LIFE_DAYS = 7
_WEEKLY_MOVE_AMONG_PEERS = 0.01
# A month of changeable weather flatters skill, and must not become the standard.
_WEEKLY_SKILL_MOVE = 0.02
_YEARLY_YIELD_FALL = 0.04
_SEASON_MARGIN = 0.07
_LOW_NOON_DEG, _TOLERANCE_PER_DEG = 27.0, 0.02
_FULL_WEIGHT_CHANGE = 0.4
# Under a lower noon sun the clear sky is too faint and too uncertain to judge a weather feed by.
_FEED_NOON_DEG = 15.0
# A clock that comes within this of the sun has been put right, however far it has moved.
_CORRECT_CLOCK_H = 0.25
_YIELDS = [Statistic.YIELD, Statistic.PEERS]
_SHARES = [Indicator.OFF_SHARE, Indicator.MISS_SHARE, Indicator.ABOVE_SHARE]
_LAGS = slice(Statistic.METER_LAG, Statistic.WEATHER_LAG + 1)


@dataclass(frozen=True, eq=False)
class Deviations:
    """`change` and `weight` are (day, statistic, site and fleet), and 0 where nothing is known."""

    change: Floats
    weight: Floats
    tolerance: Floats
    """As much of `change`, either way, may be no fault at all."""
    spread: Floats
    """(statistic, site and fleet), NaN for a statistic whose reference is fixed."""

    def select(
        self, statistic: int | Ints, column: int | slice = slice(None), first: int = 0
    ) -> "Deviations":
        """Some of the series, from row `first` on."""
        at = np.s_[first:, statistic, column]
        return Deviations(self.change[at], self.weight[at], self.tolerance[at], self.spread[at[1:]])


class DeviationTracker:
    """Indicators and references. `excluded` marks the (day, statistic, column) of known faults."""

    def __init__(self, sites: Sequence[Site]) -> None:
        self.window = IndicatorWindow(INDICATORS, len(sites))
        self._peers = _nearest(sites)
        self._positions_km = positions_km(sites)
        # The reference has a row for each learned statistic, then for the yield over each peer's.
        weekly_move, yearly_fall = np.full((2, LEARNED_STATISTICS + _PEERS), np.inf, np.float32)
        weekly_move[LEARNED_STATISTICS:] = _WEEKLY_MOVE_AMONG_PEERS
        weekly_move[Statistic.SKILL] = _WEEKLY_SKILL_MOVE
        yearly_fall[Statistic.YIELD] = _YEARLY_YIELD_FALL
        self.reference = Reference(weekly_move, yearly_fall, len(sites))
        self._statistics = np.minimum(np.arange(len(yearly_fall)), Statistic.PEERS)

    def deviations(self, excluded: Mask) -> Deviations:
        """Every statistic of the days in the window."""
        values, weights = self._learned(excluded)
        level, spread = self.reference.level, self.reference.spread
        changes = values - level
        changes[:, Statistic.YIELD] = values[:, Statistic.YIELD] - self.reference.foreseen(
            Statistic.YIELD
        )
        lag_h, usual_lag_h = np.abs(values[:, _LAGS]), np.abs(level[_LAGS])
        changes[:, _LAGS] *= (lag_h > _CORRECT_CLOCK_H) | (usual_lag_h < _CORRECT_CLOCK_H)
        weights = np.where(np.isnan(changes), 0, weights)
        changes = np.where(weights > 0, changes, 0)

        both = np.zeros((2, *excluded.shape), np.float32)
        change, weight = both[..., :FLEET]
        change[:, :LEARNED_STATISTICS] = changes[:, :LEARNED_STATISTICS]
        weight[:, :LEARNED_STATISTICS] = weights[:, :LEARNED_STATISTICS]
        over_peers, by_peer = changes[:, LEARNED_STATISTICS:], weights[:, LEARNED_STATISTICS:]
        total = by_peer.sum(1)
        behind = (over_peers * by_peer).sum(1) / np.maximum(total, 1e-9)
        # Neighbours that produce more are no loss: the site's own yield has to bear it out.
        change[:, Statistic.PEERS] = np.maximum(
            behind, changes[:, Statistic.YIELD] - _SEASON_MARGIN
        )
        weight[:, Statistic.PEERS] = total / np.maximum((by_peer > 0).sum(1), 1)
        fixed = self.window.values[:, _SHARES] - np.array([[0], [NOMINAL_MISSES], [NOMINAL_ABOVE]])
        weight[:, Statistic.OFF :] = known = np.isfinite(fixed)
        change[:, Statistic.OFF :] = np.where(known, fixed, 0)
        both[..., FLEET] = _fleet_median(change, weight)
        change, weight = both
        weight[:, Statistic.PEERS, FLEET] = 0

        spreads = np.full(excluded.shape[1:], np.nan, np.float32)
        spreads[:LEARNED_STATISTICS, :FLEET] = spread[:LEARNED_STATISTICS]
        spreads[Statistic.PEERS, :FLEET] = np.fmin.reduce(spread[LEARNED_STATISTICS:])
        has_spread = np.isfinite(spreads)
        spreads[:, FLEET] = spreads.sum(1, where=has_spread) / np.maximum(has_spread.sum(1), 1)

        tolerance, low_sun = np.zeros_like(change), self._low_sun_tolerance()
        tolerance[:, _YIELDS] = np.column_stack([low_sun, low_sun.mean(1)])[:, None]
        return Deviations(change, weight, tolerance, spreads)

    def renew_references(self, excluded: Mask, to_freeze: Mask) -> None:
        """Once a week, learn what is normal, except at each (statistic, column) `to_freeze`."""
        if self.reference.is_due(self.window.newest):
            values, weights = self._learned(excluded)
            frozen = excluded[-1, :, :FLEET] | to_freeze[:, :FLEET] | to_freeze[:, FLEET:]
            weights *= ~excluded[:, self._statistics, :FLEET]
            weights[:, np.isin(self._statistics, _YIELDS)] *= (
                self._low_sun_tolerance()[:, None] == 0
            )
            self.reference.renew(self.window.newest, values, weights, frozen[self._statistics])

    def accept(self, statistics: Sequence[Statistic], sites: slice, first: int) -> None:
        """Move some references of some sites to where the window's rows from `first` on lie."""
        is_hit = np.zeros(self._peers.shape[1], bool)
        is_hit[sites] = True
        moved = np.repeat(is_hit[None], len(self._statistics), 0)
        moved[LEARNED_STATISTICS:] |= is_hit[self._peers]
        moved &= np.isin(self._statistics, statistics)[:, None]
        values, weights = self._learned(np.zeros((1, len(Statistic), len(is_hit) + 1), bool))
        # A fault may have grown, and it is accepted as it is now.
        weights *= 0.5 ** (np.arange(WINDOW_DAYS)[::-1, None, None] / _ACCEPTED_HALF_LIFE_DAYS)
        self.reference.move_to(values[first:], weights[first:] * moved)

    def shares_sky_with_peer(self, site: int) -> bool:
        """Whether one of the neighbours that a site is compared with is close by."""
        peers = self._peers[:, site]
        apart_km = self._positions_km[peers[peers >= 0]] - self._positions_km[site]
        return bool((np.linalg.norm(apart_km, axis=1) <= _SAME_SKY_KM).any())

    def get_state(self) -> State:
        """The window, the references, and the peers that they refer to."""
        return {
            "ledger": self.window.get_state(),
            "reference": self.reference.get_state(),
            "peers": self._peers.copy(),
        }

    def set_state(self, state: State, stored_at: Ints) -> None:
        """Go on with the saved sites at `stored_at`. A site at -1 starts afresh."""
        self.window.set_state(state["ledger"], stored_at)
        self.reference.set_state(state["reference"], stored_at)
        kept = np.flatnonzero(stored_at >= 0)
        moved_to = np.full(state["peers"].shape[1] + 1, -1)
        moved_to[stored_at[kept]] = kept
        former = np.where(stored_at >= 0, moved_to[state["peers"][:, stored_at]], -1)
        # A site keeps its peers, with whom it has a history, and fills only the empty places.
        self._peers = np.where((former >= 0).all(0), former, self._peers)
        for site in np.flatnonzero((former != self._peers).any(0)):
            newcomers = [peer for peer in self._peers[:, site] if peer not in former[:, site]]
            self._peers[:, site] = [
                newcomers.pop(0) if peer < 0 and newcomers else peer for peer in former[:, site]
            ]
        peers, sites = np.nonzero(former < 0)
        self.reference.forget(LEARNED_STATISTICS + peers, sites)

    def _low_sun_tolerance(self) -> Floats:
        """(day, site): under a low sun, shadows and haze move the yield of a sound plant."""
        noon_deg = self.window.values[:, Indicator.NOON_DEG]
        return np.asarray(_TOLERANCE_PER_DEG * np.fmax(_LOW_NOON_DEG - noon_deg, 0))

    def _learned(self, excluded: Mask) -> tuple[Floats, Floats]:
        """The values and weights, (day, row of the reference, site), of the learned series."""
        indicators = self.window.values
        values = np.empty((WINDOW_DAYS, *self.reference.level.shape), np.float32)
        weights = np.ones_like(values)
        own, clearness = indicators[:, Indicator.YIELD], indicators[:, Indicator.CLEARNESS]
        values[:, Statistic.YIELD], weights[:, Statistic.YIELD] = own, clearness
        values[:, _LAGS] = indicators[:, Indicator.METER_LAG_H : Indicator.WEATHER_LAG_H + 1]
        feed = Statistic.FEED_CORRELATION
        values[:, feed], weights[:, feed] = _feed_correlation(indicators)
        values[:, Statistic.SKILL] = indicators[:, Indicator.SKILL]
        weights[:, [feed, Statistic.SKILL]] *= indicators[:, [Indicator.NOON_DEG]] >= _FEED_NOON_DEG
        # Neighbours share their clouds, so a cloudy day says more here than against the sky.
        as_peer = clearness * ~excluded[:, Statistic.PEERS, :FLEET]
        values[:, LEARNED_STATISTICS:] = own[:, None] - own[:, self._peers]
        together = clearness[:, None] * as_peer[:, self._peers] * (self._peers >= 0)
        weights[:, LEARNED_STATISTICS:] = np.sqrt(np.sqrt(together))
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


def _feed_correlation(indicators: Floats) -> tuple[Floats, Floats]:
    """The cosine between the forecast and the measured change from the day before, and its weight.

    It is near 1 for a good feed, 0 for a useless one, and below 0 for one that is a day late.
    Neither the plant's yield nor the season moves it, and settled weather has no weight.
    """
    thirds = indicators[:, Indicator.MEASURED_THIRDS : Indicator.MISS_SHARE]
    changes = np.diff(thirds, axis=0, prepend=np.float32(np.nan))
    known = np.isfinite(changes[:, :3] + changes[:, 3:])
    measured, forecast = np.where(known, changes[:, :3], 0), np.where(known, changes[:, 3:], 0)
    measured_square, forecast_square = (measured**2).sum(1), (forecast**2).sum(1)
    cosine = (measured * forecast).sum(1) / np.sqrt(measured_square * forecast_square + 1e-5)
    return cosine, np.minimum((measured_square + forecast_square) / _FULL_WEIGHT_CHANGE, 1)


def _fleet_median(change: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The change that more than half of the sites show, on days when more than half report."""
    count = (weight > 0).sum(2, keepdims=True)
    ranked = np.sort(np.where(weight > 0, change, np.inf))
    middle = np.take_along_axis(ranked, np.concatenate([(count - 1) // 2, count // 2], 2), 2)
    has_quorum = count[..., 0] > max(change.shape[2] / 2, 1)
    # With an even count, the middle value that is nearer to no change.
    shared = np.clip(0, middle[..., 0], middle[..., 1])
    mean_weight = weight.sum(2) / np.maximum(count[..., 0], 1)
    return np.where(has_quorum, shared, 0), has_quorum * mean_weight
