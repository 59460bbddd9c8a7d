import base64
import logging
import threading

import pytest

from pvstream.runtime.open_meteo.http import FetchError, get


def fetch(url):
    return get(f"{url}?apikey=s3cr3t", 20, lambda: None, threading.Event())


def test_urllib3_logs_no_key_even_for_broken_headers(server, caplog):
    caplog.set_level(logging.DEBUG)
    server.script = [lambda handler: handler.wfile.write(b"HTTP/1.0 200 OK\r\nbroken\r\n\r\n")]
    assert fetch(server.url).status == 200
    assert "s3cr3t" not in caplog.text


@pytest.mark.parametrize("status", [302, 503])
def test_one_call_is_one_request(server, status):
    server.script = [(status, b"", {"Location": server.url, "Retry-After": "1"})] * 2
    assert fetch(server.url).status == status
    assert len(server.queries) == 1


@pytest.mark.parametrize(
    ("size", "declared", "cause"), [(2**24 + 1, 2**24 + 1, "16 MiB"), (5, 50, "cut short")]
)
def test_a_reply_of_the_wrong_size_is_refused(server, size, declared, cause):
    server.script = [(200, b" " * size, {"Content-Length": declared})]
    with pytest.raises(FetchError, match=cause):
        fetch(server.url)


@pytest.mark.parametrize("scheme", ["http://", ""])
def test_the_environments_proxy_is_used_unless_the_host_is_exempt(server, monkeypatch, scheme):
    def echo(handler):
        handler.reply(200, f"{handler.path} {handler.headers['Proxy-Authorization']}".encode(), {})

    server.script = [echo] * 2
    monkeypatch.setenv("http_proxy", f"{scheme}me:p%40ss@127.0.0.1:{server.server_port}")
    monkeypatch.setenv("no_proxy", "")
    login = base64.b64encode(b"me:p@ss").decode()
    assert fetch(server.url).body.decode() == f"{server.url}?apikey=s3cr3t Basic {login}"
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    assert fetch(server.url).body == b"/v1/forecast?apikey=s3cr3t None"


@pytest.mark.parametrize("proxy", ["socks5://me:pw@127.0.0.1", "http://me:pw@127.0.0.1:port"])
def test_a_bad_proxy_is_named_but_not_repeated(server, monkeypatch, proxy):
    monkeypatch.setenv("http_proxy", proxy)
    monkeypatch.setenv("no_proxy", "")
    with pytest.raises(FetchError, match=r"^http_proxy is not the address of an HTTP proxy$"):
        fetch(server.url)
