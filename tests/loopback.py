"""A stand-in for systemd's socket, and one for Open-Meteo, both local."""

import datetime as dt
import json
import socket
import tempfile
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pytest

UNITS_AND_VALUES = {
    "shortwave_radiation": ("W/m²", None),
    "direct_radiation": ("W/m²", 0.0),
    "temperature_2m": ("°C", 17.5),
    "relative_humidity_2m": ("%", 60),
    "cloud_cover": ("%", 40),
    "wind_speed_10m": ("m/s", 3.0),
    "surface_pressure": ("hPa", 960.0),
    "precipitation": ("mm", 0.0),
    "snow_depth": ("m", 0.0),
}


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """No test here can reach another host, by itself or through a proxy."""
    look_up = socket.getaddrinfo

    def only_loopback(host, *rest, **options):
        assert host == "127.0.0.1", f"a test tried to reach {host}"
        return look_up(host, *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    monkeypatch.setenv("no_proxy", "*")
    for name in ("PVSTREAM_OPEN_METEO_API_KEY", "NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID"):
        monkeypatch.delenv(name, raising=False)


class Manager:
    """The receiving end of NOTIFY_SOCKET. `messages` holds (monotonic time, text)."""

    def __init__(self, address):
        self.address, self.messages = address, []
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(address.replace("@", "\0"))

    def listen(self, seconds=0.05, until=None):
        """The texts that come within some seconds, or up to the first that is `until`."""
        deadline, first = time.monotonic() + seconds, len(self.messages)
        with suppress(TimeoutError):
            while (left := deadline - time.monotonic()) > 0:
                self.socket.settimeout(left)
                text = self.socket.recv(4096).decode()
                self.messages.append((time.monotonic(), text))
                if text == until:
                    break
        return [text for _, text in self.messages[first:]]


@pytest.fixture
def open_folder():
    """A folder with a short path, which other users can enter."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


@pytest.fixture
def manager(request, open_folder):
    is_abstract = getattr(request, "param", "path") == "abstract"
    manager = Manager("@" * is_abstract + str(open_folder / "notify"))
    with manager.socket:
        yield manager


class WeatherServer(ThreadingHTTPServer):
    """Serves `/v1/forecast`. Radiation is ten times the UTC hour of its stamp plus the latitude.

    Each entry of `script` answers one request instead: (status, body, headers), or a function
    of the handler.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/v1/forecast"
        self.queries, self.script, self.closing = [], [], threading.Event()

    @property
    def locations(self):
        return [len(query["latitude"].split(",")) for query in self.queries]


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.query = dict(parse_qsl(urlsplit(self.path).query))
        self.server.queries.append(self.query)
        answer = self.server.script.pop(0) if self.server.script else (200, self.forecast(), {})
        with suppress(ConnectionError):
            answer(self) if callable(answer) else self.reply(*answer)

    def reply(self, status, body, headers):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def forecast(self):
        assert (self.query["timezone"], self.query["timeformat"]) == ("GMT", "unixtime")
        assert self.query["wind_speed_unit"] == "ms"
        first, last = (
            int(dt.datetime.fromisoformat(self.query[key] + "Z").timestamp())
            for key in ("start_hour", "end_hour")
        )
        stamps = list(range(first, last + 1, 3600))
        points = [map(float, self.query[key].split(",")) for key in ("latitude", "longitude")]
        places = [self._place(*point, stamps) for point in zip(*points, strict=True)]
        return places if len(places) > 1 else places[0]

    def _place(self, latitude, longitude, stamps):
        asked = {name: UNITS_AND_VALUES[name] for name in self.query["hourly"].split(",")}
        series = {name: [value] * len(stamps) for name, (_, value) in asked.items()}
        series["shortwave_radiation"] = [10 * (stamp // 3600 % 24) + latitude for stamp in stamps]
        return {
            "latitude": round(latitude),
            "longitude": round(longitude),
            "generationtime_ms": 0.1,
            "utc_offset_seconds": 0,
            "timezone": "GMT",
            "timezone_abbreviation": "GMT",
            "elevation": 500.0,
            "hourly_units": {"time": "unixtime"} | {name: asked[name][0] for name in asked},
            "hourly": {"time": stamps} | series,
        }

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with WeatherServer() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()
