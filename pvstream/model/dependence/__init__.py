"""How errors go together in space and time."""

from pvstream.base.blocks import Blocks
from pvstream.config import Config
from pvstream.config.model import CopulaName
from pvstream.model.dependence import copulas
from pvstream.model.dependence.copulas import Copula

__all__ = ["Copula", "make_copula"]

_BY_NAME: dict[CopulaName, type[Copula]] = {
    "gaussian": Copula,
    "empirical-covariance": copulas.EmpiricalCovarianceCopula,
    "student-t": copulas.StudentCopula,
    "ranks": copulas.RanksCopula,
    "independent": copulas.IndependentCopula,
}


def make_copula(name: CopulaName, config: Config, blocks: Blocks | None = None) -> Copula:
    """A copula that has learned nothing yet."""
    return _BY_NAME[name](config, blocks or Blocks(config))
