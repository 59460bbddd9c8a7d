import os
import re
import tomllib
from importlib import resources

import pytest

from pvstream.base.errors import ConfigError
from pvstream.cli.commands.init import init
from pvstream.config import Config, load_config
from pvstream.config.load import parse_config
from pvstream.config.open_meteo import KEY_VARIABLE
from pvstream.storage.output.reader import open_day

TEMPLATE = resources.files("pvstream.config").joinpath("template.toml").read_text("utf-8")


def switched_on(text):
    return tomllib.loads(re.sub(r"^# (\w+ = |\[\w+\]$)", r"\1", text, flags=re.MULTILINE))


def first_table(value):
    return value[0] if isinstance(value, list | tuple) else value


def test_it_writes_a_config_that_loads_and_calls_no_server(cli, tmp_path):
    assert cli("init", "new/folder").returncode == 0
    config = load_config(tmp_path / "new/folder/pvstream.toml")
    assert config.site_names == ("roof",)
    assert config.open_meteo is None


def test_its_first_lines_lead_from_coordinates_to_a_forecast(cli, server, tmp_path):
    init(tmp_path)
    path = tmp_path / "pvstream.toml"
    text = TEMPLATE.replace("# issue_time", "issue_time")
    path.write_text(text.replace("# [open_meteo]", f'[open_meteo]\nurl = "{server.url}"'))
    assert load_config(path).open_meteo.endpoint().startswith("http://127.0.0.1:")

    result = cli("run", "--once", env=os.environ | {KEY_VARIABLE: "s3cr3t"})
    assert result.returncode == 0, result.stderr
    day = open_day(tmp_path / "output")
    assert day.fallback_sites == ()
    assert day.power.max() > 1
    assert [query["apikey"] for query in server.queries] == ["s3cr3t"]
    assert "s3cr3t" not in result.stdout + result.stderr
    assert not any(b"s3cr3t" in file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())


def test_it_never_overwrites(tmp_path):
    path = tmp_path / "pvstream.toml"
    path.write_text("mine")
    with pytest.raises(ConfigError, match="exists already"):
        init(tmp_path)
    with pytest.raises(ConfigError, match="this is a file"):
        init(path)
    assert path.read_text() == "mine"


def test_every_key_is_there_and_loads_when_switched_on():
    tables = switched_on(TEMPLATE)
    config = parse_config(tables, "template")
    assert set(tables) == set(Config.model_fields)
    for name, keys in tables.items():
        table = first_table(getattr(config, name))
        assert set(first_table(keys)) == set(type(table).model_fields), name


def test_a_value_not_marked_as_an_example_is_the_default():
    defaults_only = re.sub(r"^# \w+ = .*# e\.g\..*$", "", TEMPLATE, flags=re.MULTILINE)
    shown = parse_config(switched_on(defaults_only), "template")
    plain = parse_config(tomllib.loads(TEMPLATE) | {"open_meteo": {}}, "template")
    assert shown.model_dump() == plain.model_dump()
