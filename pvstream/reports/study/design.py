"""What a study runs and what it measures."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from pvstream.model.scoring.events import EVENTS

# Wraps a loop, to show its progress under a description.
Track: TypeAlias = Callable[[Sequence[Any], str], Iterable[Any]]

METHOD_LABELS = {
    "gaussian": "Recursive Gaussian copula",
    "empirical-covariance": "Full empirical covariance",
    "student-t": "Student-t copula",
    "ranks": "Past days’ ranks",
    "independent": "Independent",
    "naive": "Naive past days",
    "normal-5": "Independent Gaussian 5%",
    "normal-10": "Independent Gaussian 10%",
    "normal-past": "Independent Gaussian, past errors",
}
METHODS = tuple(METHOD_LABELS)
REFERENCE = "gaussian"

# The first site alone, and all sites together.
TIME, SPACE_TIME = "time", "space-time"

JOINT_SCORES = ("ES", "VS1", "VS2")
BRIER_SCORES = tuple(f"BS{number + 1}" for number in range(len(EVENTS)))
SCORES = JOINT_SCORES + BRIER_SCORES
COVERAGE = "total_cover90"
FAIR_ENERGY = "ES-fair"
XI_SWEEP = (0.1, 0.2, 0.3, 0.4, 0.5)


def at_xi(score: str, xi: float) -> str:
    """The name of a Brier score at one threshold of the sweep."""
    return f"{score} xi={xi}"


COLUMNS = (
    *SCORES,
    COVERAGE,
    FAIR_ENERGY,
    *(at_xi(score, xi) for xi in XI_SWEEP for score in BRIER_SCORES),
)


_DEFAULT_RUNS = 2


@dataclass(frozen=True)
class SampleSizes:
    """How many trajectories each method is scored on, in rising order, and how many times.

    Draws have the largest size, and smaller runs are separate parts of them. Without `runs`
    there is one draw a day, and each size has as many runs as that holds, up to two.
    """

    sizes: tuple[int, ...]
    runs: int | None = None

    def runs_at(self, size: int) -> int:
        """How many runs a size has."""
        return self.runs or min(_DEFAULT_RUNS, self.sizes[-1] // size)

    def parts(self, draw: int) -> Iterator[tuple[int, int, slice]]:
        """The runs that one draw serves: the run's number, the size's, and the scenarios."""
        for at_size, size in enumerate(self.sizes):
            fit = self.sizes[-1] // size
            for part, run in enumerate(range(self.runs_at(size))[draw * fit : (draw + 1) * fit]):
                yield run, at_size, slice(part * size, (part + 1) * size)
