"""The API key, and the hosts that it goes to."""

import json

import pytest

from pvstream.base.errors import ConfigError
from pvstream.config.load import parse_config
from pvstream.config.open_meteo import FREE_URL, KEY_VARIABLE, OpenMeteoConfig

KEY = "s3cr3t/k+y"


@pytest.mark.parametrize("from_environment", [False, True])
def test_the_key_goes_to_the_server_and_nowhere_else(
    service, server, tmp_path, caplog, monkeypatch, from_environment
):
    def echo(handler):
        body = json.dumps({"reason": f"bad key {handler.query['apikey']} in {handler.path}"})
        handler.reply(400, body.replace("/", "\\/").encode(), {})

    if from_environment:
        monkeypatch.setenv(KEY_VARIABLE, KEY)
    running = service(api_key="overruled" if from_environment else KEY)
    server.script = [echo] * 3
    shown = [
        running.fetch(),
        running.fetch(minutes=5),
        caplog.text,
        running.config.model_dump_json(),
    ]
    shown += [running.config, running.config.model_dump(), vars(running.source)]
    shown += [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert {query["apikey"] for query in server.queries} == {KEY}
    assert "bad key [key]" in shown[0]
    assert "s3cr3t" not in repr(shown)


@pytest.mark.parametrize(
    "settings",
    [
        {"url": "http://127.0.0.1/?apikey=s3cr3t"},
        {"url": "http://me:s3cr3t@127.0.0.1/"},
        {"url": "http://127.0.0.1:s3cr3t/"},
        {"url": "http://127.0.0.1/?timezone=s3cr3t"},
        {"url": "file:///s3cr3t"},
        {"api_key": ["s3cr3t"]},
        {"timeout": "10min"},
        {"models": "s3cr3t"},
    ],
)
def test_bad_settings_are_refused_without_being_repeated(settings):
    with pytest.raises(ConfigError, match=r"test: \[open_meteo\] \w+: ") as raised:
        parse_config({"open_meteo": settings}, "test")
    assert "s3cr3t" not in str(raised.value)


@pytest.mark.parametrize(
    ("url", "key", "hosts"),
    [
        (None, None, ("api", "previous-runs-api")),
        (None, KEY, ("customer-api", "customer-previous-runs-api")),
        (f"{FREE_URL}?models=icon_d2", None, ("api", "previous-runs-api")),
        (f"{FREE_URL}?models=icon_d2", KEY, ("customer-api", "customer-previous-runs-api")),
    ],
)
def test_open_meteos_own_hosts_follow_the_key_and_the_days(url, key, hosts):
    settings = OpenMeteoConfig(url=url, api_key=key)
    expected = [f"https://{host}.open-meteo.com/v1/forecast" for host in hosts]
    assert [settings.endpoint(is_past) for is_past in (False, True)] == expected


def test_a_key_that_is_sent_to_a_free_host_is_explained(service, server):
    server.is_free = True
    assert "a free host takes no API key" in service(api_key=KEY).fetch()
