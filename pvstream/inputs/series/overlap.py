"""Files that say different things of the same site and time."""

from collections import defaultdict, deque
from itertools import pairwise

import numpy as np

from pvstream.base.arrays import Floats, Ints
from pvstream.inputs.samples import NO_RUN, Batch, split_source

_VARIABLES = ("power", "ghi", "forecast_power")
# A correction changes a few values, and a file of another plant or quantity all that are not zero.
_MANY_VALUES = 24
_MOST = 0.9


class Overlaps:
    """Finds files that replace an earlier one wholesale. Only rows without a run are compared.

    With `files`, only that many of the newest are remembered for each variable and site.
    """

    def __init__(self, files: int | None = None) -> None:
        self._held: dict[tuple[str, str], deque[tuple[str, Ints, Floats]]]
        self._held = defaultdict(lambda: deque(maxlen=files))

    def add(self, source: str, batch: Batch) -> list[str]:
        """Take the next file, with a warning for the first variable and site that it replaces."""
        warnings: list[str] = []
        for (variable, site), (time_s, values) in _series(batch).items():
            held = self._held[variable, site]
            for earlier, their_s, theirs in held:
                if warnings or their_s[0] > time_s[-1] or their_s[-1] < time_s[0]:
                    continue
                _, here, there = np.intersect1d(time_s, their_s, return_indices=True)
                changed = np.count_nonzero(~np.isclose(values[here], theirs[there], rtol=0.01))
                if changed >= max(_MANY_VALUES, _MOST * np.count_nonzero(values[here])):
                    warnings.append(
                        f"it replaces {changed:,} values of {variable} at {site!r} from {earlier}; "
                        "if it is no correction, it is of another site or holds something else"
                    )
            held.append((source, time_s, values))
        return warnings


def _series(batch: Batch) -> dict[tuple[str, str], tuple[Ints, Floats]]:
    series = {}
    for part in batch.samples:
        has_run = part.issued_s != NO_RUN
        own = part.take(~has_run) if has_run.any() else part
        # Rows are in the order of their sites.
        edges = [*np.flatnonzero(np.diff(own.site, prepend=-1)).tolist(), len(own)]
        for variable, values in zip(own.variables, own.values, strict=True):
            for first, end in pairwise(edges) if split_source(variable)[0] in _VARIABLES else ():
                site = batch.sites[own.site[first]]
                series[variable, site] = own.time_s[first:end], values[first:end]
    return series
