"""Random streams that follow from the seed, a day or a count, and a name, so none needs saving."""

import enum
import hashlib
from collections.abc import Sequence

import numpy as np

from pvstream.base.arrays import Floats


class Purpose(enum.IntEnum):
    """Each use of randomness has a stream of its own."""

    INITIAL_WEIGHTS = 1
    TRAINING = 2
    SAMPLING = 3
    IMPUTATION = 4
    PRIOR_FREQUENCIES = 5
    FALLBACK = 6
    CONDITIONING = 7
    TRAINING_ORIGINS = 8
    ROWS = 9


def stream(seed: int, purpose: Purpose, count: int = 0, name: str = "") -> np.random.Generator:
    """The generator for one use on one day or in one round of training, and for one name."""
    key = [int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest())] if name else []
    return np.random.Generator(np.random.SFC64([seed, int(purpose), count, *key]))


class SiteStreams:
    """A stream that the fleet shares, and one for each site that goes by the site's name.

    So neither the order of the sites nor the groups in which they are taken change their draws.
    """

    def __init__(self, seed: int, purpose: Purpose, count: int, names: Sequence[str]) -> None:
        self.shared = stream(seed, purpose, count)
        self._own = [stream(seed, purpose, count, name) for name in names]

    def normal(self, *shape: int) -> Floats:
        """Standard normal draws as (site, *shape), float32."""
        draws = np.empty((len(self._own), *shape), np.float32)
        for rng, own in zip(self._own, draws, strict=True):
            rng.standard_normal(dtype=np.float32, out=own)
        return draws
