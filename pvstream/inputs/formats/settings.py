"""What the config tells the readers of formats, and what a table tells the config."""

from collections.abc import Callable

from pvstream.config import Config
from pvstream.config.inputs import MEASURED, PLUS, InputConfig
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import normalize, site_index, split_unit


def value_headings(config: Config) -> Callable[[str], bool]:
    """A test of whether a heading is that of a variable or a site."""
    mapped = {**config.weather.columns, **config.observations.columns}
    variables = (*config.weather.variables, *MEASURED)
    theirs = (mapped.get(variable, variable) for variable in variables)
    names = {normalize(term) for name in theirs for term in (name, *name.split(PLUS)) if term}
    sites = site_index(config)
    return lambda heading: any(
        normalize(name) in names or sites.find(name) for name in (heading, split_unit(heading)[0])
    )


def as_stated(config: Config, table: Table) -> Config:
    """The config with the keys that a table settles for itself."""

    def settled(settings: InputConfig, **more: object) -> InputConfig:
        known = table.stated.keys() & type(settings).model_fields
        return settings.model_copy(update={key: table.stated[key] for key in known} | more)

    sources = {name: settled(own) for name, own in config.weather.sources.items()}
    weather, observations = settled(config.weather, sources=sources), settled(config.observations)
    return config.model_copy(update={"weather": weather, "observations": observations})
