"""The settings that travel with a state, so that it can be used without a config file."""

from pathlib import Path
from typing import Any

from pvstream.config import Config
from pvstream.config.load import parse_config
from pvstream.storage.state.snapshot import Snapshot

# Folders and the weather account belong to the machine, and not to what was learned.
_NOT_STORED = {"paths", "retention", "open_meteo"}


def to_stored(config: Config) -> dict[str, Any]:
    """The settings that were given, as JSON."""
    return config.model_dump(mode="json", exclude_unset=True, exclude=_NOT_STORED)


def stored_config(snapshot: Snapshot, folder: Path) -> Config:
    """The settings under which a snapshot was made."""
    return parse_config(snapshot.config, f"the config stored in {folder}")


def continued(config: Config, snapshot: Snapshot | None) -> Config:
    """A config that names no sites, laid over the stored one. Any other config stands alone."""
    if config.sites or snapshot is None:
        return config
    tables = {name: keys for name, keys in snapshot.config.items() if name != "schedule"}
    for name, keys in to_stored(config).items():
        if name != "sites":
            tables[name] = tables.get(name, {}) | keys
    return with_folders_of(config, parse_config(tables, f"the config of {config.paths.state}"))


def with_folders_of(config: Config, stored: Config) -> Config:
    """`stored`, completed by the tables of `config` that a state does not hold."""
    return stored.model_copy(update={name: getattr(config, name) for name in _NOT_STORED})


def changed_tables(before: Config, after: Config) -> list[str]:
    """The names of the stored tables that differ."""
    names = [name for name in Config.model_fields if name not in _NOT_STORED]
    return [
        name
        for name in names
        if before.model_dump(include={name}) != after.model_dump(include={name})
    ]
