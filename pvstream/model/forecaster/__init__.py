"""The one object that joins features, marginals, dependence and scoring."""

from pvstream.model.forecaster.forecaster import Forecaster

__all__ = ["Forecaster"]
