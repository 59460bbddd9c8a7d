import numpy as np

from pvstream.monitor.drift import may_have_risen, page_hinkley


def test_the_screen_passes_all_that_river_finds_and_little_else():
    rng = np.random.default_rng(0)
    rises = (np.arange(45)[:, None] > rng.integers(45, size=3000)) * rng.random(3000)
    days, counts = (
        (rng.normal(0, 0.2, rises.shape) + rises).clip(-0.1, 0.6),
        rng.random(rises.shape) < 0.9,
    )
    found = np.array([page_hinkley(d[c], 0.1, 1.0) for d, c in zip(days.T, counts.T, strict=True)])
    passed = may_have_risen(days, counts, 0.1, np.ones(3000))
    assert 300 < found.sum() <= passed.sum() < 1.2 * found.sum()
    assert passed[found].all()
