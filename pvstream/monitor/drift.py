"""The two sequential tests: a CUSUM over many series at once, and river's Page-Hinkley test."""

import numpy as np

from pvstream.base.arrays import Floats, Mask


def cusum(increments: Floats) -> Floats:
    """The largest sum of any run of days that ends at the newest, along the first axis.

    >>> cusum(np.array([4.0, -9.0, 2.0, -1.0, 3.0])).item()
    4.0
    """
    return np.asarray(increments[::-1].cumsum(0).max(0))


def change_point(increments: Floats) -> int:
    """The index at which that run begins.

    >>> change_point(np.array([4.0, -9.0, 2.0, -1.0, 3.0]))
    2
    """
    return len(increments) - 1 - int(increments[::-1].cumsum().argmax())


def page_hinkley(days: Floats, delta: float, threshold: float) -> bool:
    """Whether river finds that a series has risen above its own mean, as of the newest day.

    A new detector reads the days each time, so late and corrected ones take their place and
    there is nothing of river's to store.

    >>> [page_hinkley(np.repeat([0.0, 1.0], [30, n]), 0.5, threshold=2) for n in (3, 8)]
    [False, True]
    """
    from river.drift import PageHinkley  # Takes a second.

    # With `min_instances`, a rise that is over does not signal and reset the detector midway.
    detector = PageHinkley(min_instances=len(days), delta=delta, threshold=threshold, mode="up")
    for value in days.tolist():
        detector.update(value)
    return bool(detector.drift_detected)


def may_have_risen(days: Floats, counts: Mask, delta: float, threshold: Floats) -> Mask:
    """The (day, series) that `page_hinkley` could find risen, on the days that count.

    It spares a large fleet a detector for each site. The margin covers river's slow forgetting.
    """
    means = (days * counts).cumsum(0) / np.maximum(counts.cumsum(0), 1)
    return np.asarray(cusum((days - means - delta) * counts) > 0.9 * threshold)
