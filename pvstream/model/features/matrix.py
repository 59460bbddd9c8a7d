"""The table that the marginal models read: one row for each lit step of each site."""

from dataclasses import dataclass, fields, replace

from pvstream.base.arrays import Floats, Ints, Mask, State


@dataclass(frozen=True)
class Feature:
    """One input of the models."""

    name: str
    least_spread: float
    """Differences much smaller than this mean nothing, however constant the input has been."""
    noise: float
    """How much the input is blurred in training, in standard deviations."""
    proportional: bool = False
    """Whether it would double if the plant did."""
    of_neighbours: bool = False
    """Whether it is a mean over the sites around, which may lie in other blocks."""


@dataclass(frozen=True, eq=False)
class FeatureMatrix:
    """Models predict power over `scale`, which takes out the sun's daily and yearly course."""

    values: Floats
    """(row, column), float32, and maybe lazy. NaN is a variable that the weather does not have."""
    site: Ints
    step: Ints
    scale: Floats
    """Turns a model's output into a share of capacity."""
    physical_ratio: Floats
    """The forecast of physics alone, on the scale of a model's output."""

    def __len__(self) -> int:
        return len(self.site)

    def take(self, which: Mask | Ints | slice) -> "FeatureMatrix":
        """Some of the rows."""
        return FeatureMatrix(**{name: array[which] for name, array in self.get_state().items()})

    def of_sites(self, sites: slice) -> "FeatureMatrix":
        """One block's rows, of rows that are in the order of their sites."""
        rows = self.take(slice(*self.site.searchsorted([sites.start, sites.stop]).tolist()))
        return replace(rows, site=rows.site - sites.start)

    def get_state(self) -> State:
        return {field.name: getattr(self, field.name) for field in fields(self)}
