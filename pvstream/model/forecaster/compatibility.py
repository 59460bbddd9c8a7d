"""Which changes of configuration a learned state can follow."""

from pvstream.base.arrays import Ints, State, find_names
from pvstream.base.errors import ConfigError
from pvstream.config import Config
from pvstream.config.section import format_duration

_WAY_FORWARD = (
    "Either put the setting back, or start a new state folder and replay your history into it "
    "(pvstream replay FILE... --state NEW_FOLDER); the present state stays as it is."
)


def describe(config: Config) -> State:
    """What a state records of the config under which it learned."""
    return {"sites": list(config.site_names), "fixed": _fixed(config)}


def stored_sites(config: Config, described: State) -> Ints:
    """Each site's place in the state, or -1 if it is new. Refuses what cannot be followed."""
    for (key, now), (_, then) in zip(_fixed(config), described["fixed"], strict=True):
        if now != then:
            raise ConfigError(f"{key} is {now}, but the state learned with {then}. {_WAY_FORWARD}")
    stored_at = find_names(config.site_names, described["sites"])
    if (stored_at < 0).all():
        raise ConfigError(
            f"[[sites]] has none of the state's sites, such as '{described['sites'][0]}'. "
            + _WAY_FORWARD
        )
    return stored_at


def _fixed(config: Config) -> list[list[str]]:
    return [
        ["[day] timezone", config.day.timezone],
        ["[day] start", config.day.start.strftime("%H:%M")],
        ["[day] step", format_duration(config.day.step)],
        ["[model] marginals", config.model.marginals],
    ]
