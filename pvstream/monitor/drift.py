"""Whether the newest days of a series have drifted, by river's Page-Hinkley test."""

import numpy as np

from pvstream.base.arrays import Floats

_REFERENCE_DAYS = 100


def build_up(evidence: Floats) -> Floats:
    """The most evidence that any run of days up to the newest adds up to, along the first axis.

    The test cannot trip while this is under its threshold, which spares it nearly every series.

    >>> build_up(np.array([4.0, -9.0, 2.0, -1.0, 3.0])).item()
    4.0
    """
    return np.asarray(evidence[::-1].cumsum(0).max(0))


def drift_onset(evidence: Floats, threshold: float) -> int | None:
    """The index at which a series of daily evidence began to drift upwards, if it has.

    The detector is built anew each time. So late and corrected days take their proper place,
    and the state holds nothing of river's insides.

    >>> drift_onset(np.array([-1.0, 0.5, -2.0, 2.0, 2.0, 2.0]), threshold=5)
    3
    >>> drift_onset(np.array([-1.0, 0.5, -2.0, 2.0, 2.0]), threshold=5) is None
    True
    """
    from river.drift import PageHinkley

    onset = len(evidence) - 1 - int(evidence[::-1].cumsum().argmax())
    # The test measures from the mean of what it has seen. Zeros pin that to the reference.
    series = [0.0] * _REFERENCE_DAYS + evidence[onset:].tolist()
    detector = PageHinkley(len(series), delta=0.0, threshold=threshold, alpha=1.0, mode="up")
    for value in series:
        detector.update(value)
    return onset if detector.drift_detected else None
