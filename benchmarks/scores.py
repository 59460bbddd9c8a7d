"""The energy and variogram scores beside scoringrules on numba."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
import scoringrules
from threadpoolctl import threadpool_limits

from pvstream import scores

PAIRS = {
    "Energy": (scores.energy_score, scoringrules.es_ensemble),
    "Variogram": (scores.variogram_score, scoringrules.vs_ensemble),
}


def best_seconds(work: Callable[[], object], repeats: int) -> float:
    """The least CPU time of several tries."""
    spent = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return min(spent)


def peak_megabytes(work: Callable[[], object]) -> float:
    """The most memory held at once, beyond the inputs."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def compare_with_peer() -> None:
    print(
        "| Score | Trajectories × values | pvstream | scoringrules | Speed-up "
        "| Relative difference | Our memory |"
    )
    print("|---|---|--:|--:|--:|--:|--:|")
    for count in 1000, 3000:
        # No value is a night's zero, which pvstream would skip.
        values = np.random.default_rng(0).random((count + 1, 72))
        for name, (our_score, peer_score) in PAIRS.items():
            ours = partial(our_score, values[0], values[1:])
            peer = partial(peer_score, values[0], values[1:], backend="numba")
            difference = abs(ours() / float(peer()) - 1)
            our_s, peer_s = best_seconds(ours, 15), best_seconds(peer, 5)
            print(
                f"| {name} | {count:,} × 72 | {1000 * our_s:.1f} ms | {1000 * peer_s:.0f} ms "
                f"| {peer_s / our_s:.1f}× | {difference:.0e} | {peak_megabytes(ours):.0f} MB |"
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        compare_with_peer()
