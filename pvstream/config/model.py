"""`[model]` and `[output]`: what is learned and what is drawn from it."""

from typing import Literal

from pydantic import Field

from pvstream.config.section import Section

MAX_SCENARIOS = 10_000

MarginalsName = Literal["network", "linear"]
CopulaName = Literal["gaussian", "empirical-covariance", "student-t", "ranks", "independent"]


class ModelConfig(Section):
    """The choice of models. The defaults are meant for every fleet."""

    marginals: MarginalsName = "network"
    copula: CopulaName = "gaussian"
    forgetting: float = Field(0.99, ge=0.5, lt=1)
    late_days: int = Field(14, ge=1, le=400)


class OutputConfig(Section):
    """How many trajectories are drawn each day, and from which seed."""

    scenarios: int = Field(200, ge=1, le=MAX_SCENARIOS)
    seed: int = Field(0, ge=0, lt=2**63)
    reduce: int | None = Field(None, ge=1, le=MAX_SCENARIOS)
