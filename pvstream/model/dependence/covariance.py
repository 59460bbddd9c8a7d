"""The covariance of normal scores, kept as the daily vectors that it is a weighted sum of.

The recursion Σ_t = λ Σ_{t-1} + (1 - λ) x xᵀ from the identity, rescaled to a unit diagonal each
day, always equals FᵀF + diag(r), where the rows of F are rescaled past vectors. That form costs
time linear in the number of sites, and is positive semi-definite whatever is missing.
"""

import copy
import datetime as dt
import math
from collections.abc import Callable
from typing import Self

import numpy as np

from pvstream.base.arrays import Floats, State
from pvstream.model.dependence.grid import NODES

_MOST_DAYS = 1096
_NEGLIGIBLE_WEIGHT = 0.01
# The correlation of one day's mean score with the next's starts here, as if from 30 days.
_PRIOR_DAY_TO_DAY, _PRIOR_PAIRS = 0.2, 30


class Covariance:
    """Exponentially forgotten with a factor λ, or with `forgetting=None` equally weighted."""

    def __init__(
        self, sites: int, forgetting: float | None, keep: Callable[[Floats], Floats] = np.asarray
    ) -> None:
        self._sites, self._forgetting, self._keep = sites, forgetting, keep
        self._most_days = _MOST_DAYS
        if forgetting is not None:
            self._most_days = min(_MOST_DAYS, math.ceil(math.log(_NEGLIGIBLE_WEIGHT, forgetting)))
        self.vectors: dict[int, Floats] = {}
        """(site, node) float16 by the day's ordinal, oldest first. Zero is missing."""

    def of_sites(self, sites: slice) -> Self:
        """That of one block."""
        part = copy.copy(self)
        part._sites, part._keep = len(range(self._sites)[sites]), np.asarray
        part.vectors = {day: vector[sites] for day, vector in self.vectors.items()}
        return part

    @property
    def days(self) -> int:
        """How many days are remembered."""
        return len(self.vectors)

    def update(self, date: dt.date, vector: Floats) -> None:
        """Add a day's (site, node) scores, or replace them when more of the day has come.

        A missing score counts as zero. Rescaling then undoes that day's forgetting for it, so a
        gap neither adds correlation nor wipes out what was known.
        """
        if not np.isfinite(vector).any():
            return
        self.vectors[date.toordinal()] = self._keep(np.nan_to_num(vector).astype(np.float16))
        if (days := sorted(self.vectors)) != list(self.vectors):
            self.vectors = {day: self.vectors[day] for day in days}
        for day in days[: -self._most_days]:
            del self.vectors[day]

    def factors(self) -> tuple[Floats, Floats]:
        """F as (day, site, node), and the days of evidence behind each (site, node).

        The remainder r, what is left of the starting identity, is 1 minus the sum of F².
        """
        vectors = np.concatenate([np.empty((0, NODES), np.float16), *self.vectors.values()])
        vectors = vectors.astype(np.float32).reshape(-1, self._sites, NODES)
        squares = vectors * vectors
        if self._forgetting is None:
            return vectors / np.sqrt(1 + squares.sum(0)), (squares > 0).sum(0).astype(np.float32)
        # With a unit diagonal going in, each day's rescaling depends on that day's vector alone.
        keep = self._forgetting
        kept = np.cumprod((keep / (keep + (1 - keep) * squares))[::-1], axis=0)[::-1]
        remainder = kept[0] if self.days else np.ones(vectors.shape[1:], np.float32)
        return vectors * np.sqrt(kept * ((1 - keep) / keep)), (1 - remainder) / (1 - keep)

    def day_to_day(self) -> float:
        """The correlation of a site's mean score on one day with that on the next."""
        means = np.empty((self.days, self._sites), np.float32)
        for mean, vector in zip(means, self.vectors.values(), strict=True):
            np.mean(np.asarray(vector), axis=1, dtype=np.float32, out=mean)
        is_pair = np.diff(list(self.vectors)) == 1
        before, after = means[:-1][is_pair], means[1:][is_pair]
        measured = 2 * (before * after).sum() / max((before**2 + after**2).sum(), 1e-9)
        trust = is_pair.sum() / (is_pair.sum() + _PRIOR_PAIRS)
        return float(np.clip(trust * measured + (1 - trust) * _PRIOR_DAY_TO_DAY, 0, 0.9))

    def get_state(self) -> State:
        return {
            "ordinals": np.array([*self.vectors], np.int64),
            "vectors": [*self.vectors.values()],
        }

    def set_state(self, state: State, rearranged: Callable[[Floats], Floats]) -> None:
        """`rearranged` brings a stored vector to the present sites."""
        days = list(zip(state["ordinals"].tolist(), state["vectors"], strict=True))
        self.vectors = {day: rearranged(vector) for day, vector in days[-self._most_days :]}
