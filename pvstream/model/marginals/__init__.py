"""The distribution of power at each site and step, taken one at a time."""

from collections.abc import Sequence
from typing import Protocol, Self

from pvstream.base.arrays import Floats, Ints, State
from pvstream.config import Config
from pvstream.model.features.matrix import Feature, FeatureMatrix


class Regressor(Protocol):
    """An online quantile regressor. Outputs and targets are power over `FeatureMatrix.scale`."""

    most_rows: int | None
    """More rows of one day than this would teach it no more."""

    def of_sites(self, sites: slice) -> Self:
        """All that is needed to `predict` one block, whose sites then count from 0."""

    def predict(self, rows: FeatureMatrix) -> Floats:
        """(row, knot) quantiles, in order. Changes nothing."""

    def learn(self, rows: FeatureMatrix, ratio: Floats, is_new_day: bool) -> None:
        """Take in some rows with what was measured, at a cost that the past does not raise.

        Work that is not in proportion to the rows is done once a day, with its first rows.
        """

    def get_state(self) -> State: ...

    def set_state(self, state: State, stored_at: Ints, columns: Ints) -> None:
        """`stored_at` and `columns` give each site's and each input's place in the state, or -1."""


def make_regressor(config: Config, columns: Sequence[Feature]) -> Regressor:
    """The regressor that the config names, knowing only physics."""
    if config.model.marginals == "linear":
        from pvstream.model.marginals.linear import (
            LinearRegressor,
        )  # river takes a second to import

        return LinearRegressor(config, columns)
    from pvstream.model.marginals.network import NetworkRegressor

    return NetworkRegressor(config, columns)
