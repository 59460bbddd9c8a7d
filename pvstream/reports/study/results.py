"""The experiment's daily scores, and the questions that are put to them."""

from dataclasses import dataclass

import numpy as np

from pvstream.base.arrays import Floats
from pvstream.model.scoring.univariate import mean_of_known, ratio
from pvstream.reports.study.design import COLUMNS, METHODS, REFERENCE, SampleSizes
from pvstream.reports.study.significance import Difference, diebold_mariano


@dataclass(frozen=True, eq=False)
class Results:
    """Where no size is given, it is the largest, which has the least sampling noise."""

    samples: SampleSizes
    scopes: tuple[str, ...]
    scores: Floats
    """(day, method, run, size, scope, column); NaN where too little was measured."""

    def of_runs(self, method: str, scope: str, column: str, size: int | None = None) -> Floats:
        """Each run's mean over the days."""
        return mean_of_known(self._daily(method, scope, column, size))

    def mean(self, method: str, scope: str, column: str, size: int | None = None) -> float:
        """The mean over days and runs."""
        return float(self.of_runs(method, scope, column, size).mean())

    def by_size(self, method: str, scope: str, column: str) -> Floats:
        """The mean at each number of trajectories."""
        return np.array([self.mean(method, scope, column, size) for size in self.samples.sizes])

    def excess(self, method: str, scope: str, column: str, over: str = REFERENCE) -> float:
        """How much higher, and so worse, a method's score is than another's, as a share."""
        ours, theirs = np.array([self.mean(name, scope, column) for name in (method, over)])
        return float(ratio(ours, theirs) - 1)

    def difference(
        self, method: str, scope: str, column: str, size: int | None = None, over: str = REFERENCE
    ) -> Difference:
        """The paired test of a method's daily scores less another's, averaged over the runs."""
        ours, theirs = (self._daily(name, scope, column, size) for name in (method, over))
        return diebold_mariano((ours - theirs).mean(1))

    def _daily(self, method: str, scope: str, column: str, size: int | None) -> Floats:
        size = size or self.samples.sizes[-1]
        runs, at_size = self.samples.runs_at(size), self.samples.sizes.index(size)
        of_method = self.scores[:, METHODS.index(method), :runs, at_size]
        return of_method[..., self.scopes.index(scope), COLUMNS.index(column)].astype(float)
