"""A copula's draws, given that the last step measured is known."""

import numpy as np

from pvstream.base.arrays import Floats

# Correlations are read off the draws themselves, which takes at least this many.
FEWEST_SCENARIOS = 32


def given_last_step(scores: Floats, correlation: Floats, weights: Floats, noise: Floats) -> Floats:
    """What is left of (scenario, site, step) scores once the step before them is known.

    That step is drawn backwards from the first, with the (site,) `correlation` and (scenario, site)
    `noise`. Its part is then taken out of every later step, as far as the (site, step) `weights`
    say, and the variance is restored. The errors of the next steps thus start afresh, instead of
    sharing one that is no longer in doubt. This serves any copula.
    """
    last = correlation * scores[..., 0] + np.sqrt(1 - correlation**2) * noise
    last = (last / np.sqrt(np.mean(last**2, axis=0))).astype(np.float32)
    shared = np.einsum("cs,cst->st", last, scores) / len(scores)
    variance = np.einsum("cst,cst->st", scores, scores) / len(scores)
    taken = (weights * shared).astype(np.float32)
    left = np.maximum(variance - taken * (2 * shared - taken), 1e-6)
    return np.asarray((scores - last[..., None] * taken) * np.sqrt(variance / left))
