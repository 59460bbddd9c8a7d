"""Reduced scenarios beside random subsets and uncorrected selection, over the GEFCom2014 year."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.replayed import replayed_year
from pvstream.base.arrays import Floats
from pvstream.storage.output.reduction import forward_selection, reduce_scenarios

COUNTS = (10, 20)
RANDOM_DRAWS = 20


def subsets(
    paths: Floats, weights: Floats, rng: np.random.Generator
) -> Iterator[tuple[str, Floats, Floats]]:
    yield "All", paths, weights
    for count in COUNTS:
        yield "`reduce`", *reduce_scenarios(paths, weights, count)
        chosen, shares = forward_selection(paths, weights, count)
        yield "Forward selection, uncorrected", paths[chosen], shares
        for _ in range(RANDOM_DRAWS):
            yield "Random subset", rng.choice(paths, count, replace=False), np.ones(count) / count


def energy_score(measured: Floats, paths: Floats, weights: Floats) -> float:
    misses = np.linalg.norm(paths - measured, axis=1)
    return float(weights @ misses - weights @ cdist(paths, paths) @ weights / 2)


def moments(paths: Floats, weights: Floats) -> tuple[float, float, float]:
    """The mean and standard deviation of daily energy, and the spread of single values."""
    deviations = paths - weights @ paths
    return (
        float(weights @ paths.sum(axis=1)),
        float(np.sqrt(weights @ deviations.sum(axis=1) ** 2)),
        float(np.sqrt(weights @ (deviations**2).sum(axis=1))),
    )


def main() -> None:
    rng = np.random.default_rng(0)
    results = defaultdict(list)
    for day, measured in replayed_year(__doc__):
        paths = day.power.reshape(len(day.power), -1).astype(float)
        full = np.array(moments(paths, day.weights))
        for method, kept, weights in subsets(paths, day.weights, rng):
            mean, spread, hourly = moments(kept, weights) / full - 1
            score = energy_score(measured.ravel(), kept, weights)
            results[len(kept), method].append((score, abs(mean), abs(spread), spread, hourly))

    print(
        "| Scenarios | Method | Energy score | Daily energy: error in mean "
        "| Error in spread | Bias in spread | Hourly power: bias in spread |"
    )
    print("|--:|---|--:|--:|--:|--:|--:|")
    for (count, method), days in results.items():
        score, mean, spread, bias, hourly = np.mean(days, axis=0)
        print(
            f"| {count} | {method} | {score:.4f} | {mean:.2%} "
            f"| {spread:.1%} | {bias:+z.1%} | {hourly:+z.1%} |"
        )


if __name__ == "__main__":
    main()
