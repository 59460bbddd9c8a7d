"""The compact form of a day's scores: numbers that can be added over any range of days."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pvstream.base.arrays import Floats
from pvstream.base.records import LEVELS
from pvstream.model.features.flags import Flag
from pvstream.model.scoring.events import EVENTS
from pvstream.model.scoring.univariate import PIT_BINS, crps_of_quantiles, mean_of_known, ratio

FLAG_NAMES = tuple(str(flag.name).lower() for flag in Flag)
BRIER_NAMES = tuple(f"brier_{event}" for event in EVENTS)
JOINT_NAMES = ("energy", "variogram", "total_cover90", *BRIER_NAMES)
SCORE_NAMES = ("pinball", "crps", "reliability", "skill", *JOINT_NAMES, "pinball_at_deadline")
COUNT_NAMES = ("steps", "missing", *FLAG_NAMES)

# The columns of a row. `compared_loss` is our loss on the steps that climatology forecast too.
_LOSS_NAMES = ("loss", "compared_loss", "climatology_loss", "deadline_steps", "deadline_loss")
COLUMNS = (*COUNT_NAMES, *_LOSS_NAMES, "reliability", *JOINT_NAMES)
COLUMN = {name: index for index, name in enumerate(COLUMNS)}
SUMMED = slice(0, COLUMN["reliability"])
JOINT = slice(COLUMN["energy"], None)
WHOLE, BRIERS = slice(JOINT.start, -len(EVENTS)), slice(-len(EVENTS), None)

# The parts of `DayScores.detail`.
RANK_COUNTS = slice(0, 2 * (len(LEVELS) + 1))
PIT_MASS = slice(RANK_COUNTS.stop, RANK_COUNTS.stop + PIT_BINS)
HOUR_LOSS = slice(PIT_MASS.stop, PIT_MASS.stop + 24)
HOUR_STEPS = slice(HOUR_LOSS.stop, HOUR_LOSS.stop + 24)
DETAIL_SIZE = HOUR_STEPS.stop

NO_RANK = 255
# Ranks are padded to the longest day that a clock change makes, so that days can be stacked.
LONGEST_DAY = dt.timedelta(hours=26)


@dataclass(frozen=True, eq=False)
class DayScores:
    """One day's scores, on power as a share of capacity."""

    date: dt.date
    fleet: Floats
    """(column,)."""
    detail: Floats
    """The fleet's rank counts, PIT histogram and loss by local hour, end to end."""
    sites: Floats
    """(site, column), float32."""
    ranks: NDArray[np.uint8]
    """(2, site, step): the rank range of each measurement under a high sun, else `NO_RANK`."""

    def of_fleet(self) -> dict[str, float]:
        """The fleet's scores by name; NaN where there is none."""
        return {name: float(value) for name, value in named_scores(self.fleet).items()}

    def of_sites(self) -> dict[str, Floats]:
        """Each score by name, as (site,); NaN where there is none."""
        return named_scores(self.sites)


def named_scores(rows: Floats) -> dict[str, Floats]:
    """The scores that rows of (..., column) stand for, in the order of `SCORE_NAMES`."""
    column = dict(zip(COLUMNS, np.moveaxis(rows, -1, 0), strict=True))
    column["pinball"] = ratio(column["loss"], column["steps"])
    column["pinball_at_deadline"] = ratio(column["deadline_loss"], column["deadline_steps"])
    column["crps"] = crps_of_quantiles(column["pinball"])
    column["skill"] = 1 - ratio(column["compared_loss"], column["climatology_loss"])
    return {name: column[name] for name in SCORE_NAMES}


def pool(rows: Floats) -> Floats:
    """One row for all those along the first axis: losses add up and joint scores average.

    Reliability cannot be pooled from rows, and is left NaN for the caller to fill in from ranks.
    """
    pooled = np.full(rows.shape[1:], np.nan)
    pooled[..., SUMMED] = rows[..., SUMMED].sum(0, dtype=float)
    pooled[..., JOINT] = mean_of_known(rows[..., JOINT])
    return pooled
