"""After a replay: whether so much was flagged that the settings are probably wrong."""

import logging
from collections.abc import Sequence

import numpy as np

from pvstream.inputs.names import quote_some
from pvstream.model.scoring.history import ScoreHistory

_log = logging.getLogger(__name__)

_DAYS = 90
_TOO_MANY = 0.05
_CAUSES = {
    "impossible": "impossible for the capacity; see [observations] unit and capacity_unit",
    "night_power": "power at night; see [observations] timezone and label, and the longitude",
}


def warn_of_flags(scores: ScoreHistory, names: Sequence[str]) -> None:
    """Flagged steps are not scored, so a wrong unit leaves only nights, and near-perfect scores."""
    counts = scores.step_counts(scores.window_start(_DAYS))
    measured = counts["steps"] + sum(counts[cause] for cause in _CAUSES)
    for cause, words in _CAUSES.items():
        sites = np.flatnonzero(counts[cause] > _TOO_MANY * measured)
        if len(sites):
            _log.warning(
                "at %s, %.0f%% of the measurements were neither learned nor scored, as %s. "
                "`pvstream check` tells more",
                quote_some([names[site] for site in sites.tolist()]),
                100 * counts[cause][sites].sum() / measured[sites].sum(),
                words,
            )
