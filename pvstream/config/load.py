"""Reading `pvstream.toml`, and laying flags over it."""

import codecs
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pvstream.base.errors import ConfigError
from pvstream.config.root import Config

DEFAULT_FILE = Path("pvstream.toml")
# Pydantic names these by their Python types.
_TOML_WORDS = {
    "tuple_type": 'must be a list, as in ["a", "b"], or for sites a [[table]] in double brackets',
    "dict_type": 'must be a table, as in { key = "value" }',
    "model_type": "must be a [table] in single brackets",
}


def load_config(path: str | Path | None = None) -> Config:
    """Read a config file: `path`, else `./pvstream.toml` if there is one, else the defaults.

    Folders under `[paths]` are relative to the file. A fault raises `ConfigError`.

    >>> pvstream.load_config("pvstream.toml").site_names
    ('roof',)
    """
    if path is None and not DEFAULT_FILE.exists():
        return Config()
    file = Path(path or DEFAULT_FILE)
    tables = _read_toml(file)
    folders = tables.get("paths")
    if isinstance(folders, dict):
        for key, folder in folders.items():
            if isinstance(folder, str):
                folders[key] = file.parent / Path(folder).expanduser()
    return parse_config(tables, str(file))


def parse_config(tables: Mapping[str, Any], source: str) -> Config:
    """Check plain tables. An error names `source`, the key and the cause."""
    try:
        return Config.model_validate(dict(tables))
    except ValidationError as error:
        faults = [
            f"{source}: {_place(fault['loc'])}"
            + _TOML_WORDS.get(fault["type"], fault["msg"].removeprefix("Value error, "))
            for fault in error.errors()[:10]
        ]
        raise ConfigError("\n".join(faults)) from None


def override(config: Config, **tables: Mapping[str, Any]) -> Config:
    """`config` with some keys replaced. A value of None leaves its key alone.

    >>> override(Config(), output={"seed": 3, "scenarios": None}).output.seed
    3
    """
    merged = {name: getattr(config, name) for name in config.model_fields_set}
    for name, keys in tables.items():
        given = {key: value for key, value in keys.items() if value is not None}
        if given:
            merged[name] = getattr(config, name).model_dump(exclude_unset=True) | given
    return parse_config(merged, "options")


def _read_toml(file: Path) -> dict[str, Any]:
    try:
        raw = file.read_bytes()
        is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(raw.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise ConfigError(f"{file}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{file}: line {line} is not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{file}: not valid TOML: {error}") from None


def _place(location: tuple[int | str, ...]) -> str:
    if not location:
        return ""
    table, *rest = location
    if rest and isinstance(rest[0], int):
        heading, rest = f"[[{table}]] number {rest[0] + 1}", rest[1:]
    else:
        heading = f"[{table}]"
    return f"{heading} {'.'.join(map(str, rest))}".rstrip() + ": "
