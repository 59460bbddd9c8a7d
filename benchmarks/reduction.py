"""Reduced scenarios beside random subsets and forward selection, over the GEFCom2014 year."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.replayed import replayed_year
from pvstream.base.arrays import Floats
from pvstream.storage.output.reduction import reduce_scenarios

COUNTS = (10, 20)
RANDOM_DRAWS = 20


def forward_selection(paths: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """The usual method, of Heitsch and Römisch (2003): the paths kept, and their weights."""
    distances, nearest, chosen = cdist(paths, paths), np.inf, []
    for _ in range(count):
        chosen.append((np.minimum(distances, nearest) @ weights).argmin())
        nearest = distances[chosen].min(axis=0)
    return paths[chosen], np.bincount(distances[chosen].argmin(axis=0), weights, count)


def subsets(
    power: Floats, weights: Floats, rng: np.random.Generator
) -> Iterator[tuple[str, Floats, Floats]]:
    paths = power.reshape(len(power), -1)
    yield "All", paths, weights
    for count in COUNTS:
        kept, shares = reduce_scenarios(power, weights, count)
        yield "`reduce`", kept.reshape(count, -1), shares
        yield "Forward selection", *forward_selection(paths, weights, count)
        for _ in range(RANDOM_DRAWS):
            yield "Random subset", rng.choice(paths, count, replace=False), np.ones(count) / count


def energy_score(measured: Floats, paths: Floats, weights: Floats) -> float:
    misses = np.linalg.norm(paths - measured, axis=1)
    return float(weights @ misses - weights @ cdist(paths, paths) @ weights / 2)


def moments(paths: Floats, weights: Floats) -> tuple[float, ...]:
    """Daily energy's mean and spread, and the single values' spread: pooled, and one by one."""
    deviations = paths - weights @ paths
    return (
        float(weights @ paths.sum(axis=1)),
        float(np.sqrt(weights @ deviations.sum(axis=1) ** 2)),
        float(np.sqrt(weights @ (deviations**2).sum(axis=1))),
        float(np.sqrt(weights @ deviations**2).sum()),
    )


def main() -> None:
    rng = np.random.default_rng(0)
    results = defaultdict(list)
    for day, measured in replayed_year(__doc__):
        power = day.power.astype(float)
        full = np.array(moments(power.reshape(len(power), -1), day.weights))
        for method, kept, weights in subsets(power, day.weights, rng):
            mean, spread, *hourly = moments(kept, weights) / full - 1
            score = energy_score(measured.ravel(), kept, weights)
            results[len(kept), method].append((score, abs(mean), abs(spread), spread, *hourly))

    print(
        "| Scenarios | Method | Energy score | Daily energy: error in mean "
        "| Error in spread | Bias in spread | Hourly power: bias in pooled spread "
        "| Bias in mean spread |"
    )
    print("|--:|---|--:|--:|--:|--:|--:|--:|")
    for (count, method), days in results.items():
        score, mean, spread, bias, pooled, single = np.mean(days, axis=0)
        print(
            f"| {count} | {method} | {score:.4f} | {mean:.2%} "
            f"| {spread:.1%} | {bias:+z.1%} | {pooled:+z.1%} | {single:+z.1%} |"
        )


if __name__ == "__main__":
    main()
