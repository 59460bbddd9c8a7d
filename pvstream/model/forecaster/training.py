"""Training every model on the measured days that can be flagged by now."""

import numpy as np

from pvstream.base.arrays import Floats, Mask
from pvstream.model.dependence import Copula
from pvstream.model.forecaster.day_model import DayModel
from pvstream.model.forecaster.issued import IssuedDay, OpenDays, kept_rows
from pvstream.model.forecaster.updates import Updater
from pvstream.model.marginals.distribution import Marginals


def train(days: OpenDays, model: DayModel, copula: Copula, updater: Updater | None) -> None:
    """One round for each day with news, in their order."""
    for issued, ripe_sites in days.ripe():
        if not (len(issued.rows) and ripe_sites.any()):
            continue
        cells = np.asarray(issued.rows.site), np.asarray(issued.rows.step)
        is_due = ripe_sites[cells[0]] & np.isfinite(issued.power)[cells]
        if not is_due.any():
            continue
        is_snow_free = model.learn(issued, np.flatnonzero(is_due))
        issued.rows = kept_rows(issued.rows.take(~is_due), model.blocks)
        if updater:
            updater.note_training()
            if not issued.is_trained:
                updater.train(issued)
        is_new = np.zeros(issued.power.shape, bool)
        is_new[cells] = is_due
        issued.is_trained, issued.settled = True, model.blocks.keep(issued.settled | is_new)
        _learn_errors(issued, is_new, is_snow_free, model, copula)


def _learn_errors(
    issued: IssuedDay, is_new: Mask, is_snow_free: Mask, model: DayModel, copula: Copula
) -> None:
    """Where the measurements fell in their forecasts teaches the copula and the calibration."""
    sun, seen = model.sun(issued.day), np.asarray(issued.normal_scores)
    low, high, found = model.blocks.map(_places, issued.marginals, issued.power)
    scores = np.where(is_new, found.astype(np.float32), seen)
    scores[~is_snow_free] = np.nan
    issued.normal_scores = model.blocks.keep(scores)
    copula.update(issued.day.date, scores, sun, seen)
    telling = np.isnan(seen) & np.isfinite(scores) & sun.high
    levels = np.stack([low[telling], high[telling]])
    model.calibration.update(levels, telling.sum() / max(sun.high.sum(), 1))


def _places(marginals: Marginals, power: Floats) -> tuple[Floats, Floats, Floats]:
    levels = marginals.level_range(power)
    return levels[0], levels[1], marginals.scores_of_range(levels)
