"""What is normal for each series. It follows the seasons, and is frozen during a fault."""

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask, State, rearrange

_WEEKS = 52
_YEAR_DAYS = 365.2425
# The newest days are under test, so they are no part of the reference.
_GAP_DAYS = 10
_ENOUGH_DAYS = 14
_USUAL_WEEKS = 13
_TRAILING_WEEKS = 4
_ENOUGH_WEIGHT = 3.0
_SPREAD_PER_MEDIAN_DEVIATION = 1.48
_PARTS = ("level", "spread", "_learned_week", "_over_last_year", "_by_week")


def weighted_median(values: Floats, weights: Floats) -> Floats:
    """Along the first axis. A value without weight may be NaN.

    >>> weighted_median(np.array([1.0, 2.0, np.nan, 9.0]), np.array([1.0, 1.0, 0.0, 3.0])).item()
    9.0
    """
    order = np.argsort(values, axis=0)
    below = np.take_along_axis(weights, order, 0).cumsum(0)
    middle = np.take_along_axis(order, (below < below[-1] / 2).sum(0, keepdims=True), 0)
    return np.asarray(np.take_along_axis(values, middle, 0)[0])


class Reference:
    """The `level` and `spread` of (series, site), NaN until there are enough days.

    Two limits for each series keep a fault from becoming normal before it is noticed: how far the
    level may move in a week, and how far it may sink below that of a year before.
    """

    def __init__(self, weekly_move: Floats, yearly_fall: Floats, sites: int) -> None:
        self._weekly_move, self._yearly_fall = weekly_move[:, None], yearly_fall[:, None]
        self._week = -1
        self.level: Floats = np.full((len(yearly_fall), sites), np.nan, np.float32)
        self.spread = self.level.copy()
        self._learned_week = self.level.copy()
        self._over_last_year = self.level.copy()
        self._by_week = np.repeat(self.level[None], _WEEKS, axis=0)

    def foreseen(self, series: int) -> Floats:
        """(site,): the level, or where the season took it last year if that is lower.

        The level is a median of past weeks, so it trails a falling season by about a month.
        """
        ahead = self._by_week[(self._week + _TRAILING_WEEKS) % _WEEKS, series]
        return np.asarray(np.fmin(self.level[series], ahead + self._over_last_year[series]))

    def is_due(self, day: int) -> bool:
        """Whether a new week has begun since the last `renew`."""
        return _week(day) != self._week

    def renew(self, day: int, values: Floats, weights: Floats, frozen: Mask) -> None:
        """Learn from (day, series, site) values up to `day`, except where `frozen`."""
        self._week = _week(day)
        weights = weights.copy()
        weights[-_GAP_DAYS:] *= np.isnan(self.level)
        enough = ((weights > 0).sum(0) >= _ENOUGH_DAYS) & (weights.sum(0) >= _ENOUGH_WEIGHT)
        learns = enough & ~frozen
        median = weighted_median(values, weights)
        deviation = weighted_median(np.abs(values - median), weights)
        max_move = self._weekly_move * np.maximum(self._week - self._learned_week, 1)
        median = np.fmin(np.fmax(median, self.level - max_move), self.level + max_move)
        self._learned_week[learns] = self._week

        last_year = self._by_week[self._week % _WEEKS]
        # A frozen level takes last year's course through the seasons, and nothing from this year.
        carried = last_year + self._over_last_year
        carried = np.where(np.isnan(carried), self.level, carried)
        self.level = np.where(learns, np.fmax(median, last_year - self._yearly_fall), carried)
        self.spread = np.where(learns, _SPREAD_PER_MEDIAN_DEVIATION * deviation, self.spread)
        # One bright month must not set the standard for as long as an alarm stands.
        over = self.level - last_year
        usual = np.where(np.isnan(self._over_last_year), over, self._over_last_year)
        self._over_last_year = usual + np.nan_to_num(learns * (over - usual)) / _USUAL_WEEKS
        last_year[learns] = self.level[learns]

    def move_to(self, values: Floats, weights: Floats) -> None:
        """Take (day, series, site) values as normal from now on, where they have any weight."""
        is_moved = weights.any(0) & np.isfinite(self.level)
        move = np.where(is_moved, weighted_median(values, weights) - self.level, 0)
        self.level += move
        self._by_week += move
        # These may be few days, so the next weeks are free to correct them.
        self._learned_week[is_moved] = np.nan

    def forget(self, series: int | Ints, sites: slice | Ints) -> None:
        """Start afresh: take what the next weeks bring as normal."""
        for part in _PARTS:
            getattr(self, part)[..., series, sites] = np.nan

    def get_state(self) -> State:
        """A copy of all that has been learned."""
        return {"week": self._week} | {p.lstrip("_"): getattr(self, p).copy() for p in _PARTS}

    def set_state(self, state: State, stored_at: Ints) -> None:
        """Take each site's values from the saved site at `stored_at`, or none where that is -1."""
        self._week = state["week"]
        for part in _PARTS:
            setattr(self, part, rearrange(state[part.lstrip("_")], stored_at, np.nan, axis=-1))


def _week(day: int) -> int:
    return int(day / _YEAR_DAYS * _WEEKS)
