"""A stand-in for systemd's socket, and one for Open-Meteo, both local."""

import datetime as dt
import json
import math
import re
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
ENDS = ("start", "end")


def sunshine(stamp, latitude, longitude, model=None):
    """A plausible mean of the hour up to `stamp`, under a sky that differs from day to day."""
    days = (stamp - 1800) / 86_400 + longitude / 360
    tilt, north = -0.409 * math.cos(math.tau * (days + 10) / 365.24), math.radians(latitude)
    up = math.sin(north) * math.sin(tilt)
    up -= math.cos(north) * math.cos(tilt) * math.cos(math.tau * days)
    return round(950 * max(up, 0) * (0.35 + 0.6 * (int(days) * 0.618 % 1)), 1)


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
    """Serves `/v1/forecast` as Open-Meteo's documentation and source describe it.

    `radiation(stamp, latitude, longitude, model)` may give None. Precipitation tells the run that
    a `_previous_dayN` value is from: it is the hours since that run started, over 100. A model
    covers the latitudes for which `covers(model, latitude)` holds. With `now`, dates are checked.
    Each entry of `script` answers one request instead: (status, body, headers), or a function of
    the handler.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/v1/forecast"
        self.queries, self.script, self.closing = [], [], threading.Event()
        self.radiation = lambda stamp, latitude, *_: 10 * (stamp // 3600 % 24) + latitude
        self.covers = lambda model, latitude: True
        self.now, self.is_free, self.refuses_uncovered, self.missing_days = None, False, False, ()

    @property
    def calls(self):
        """What each request counts as."""
        counts = []
        for query, locations in zip(self.queries, self.locations, strict=True):
            first, last = (dt.date.fromisoformat(query[f"{end}_hour"][:10]) for end in ENDS)
            series = len(query["hourly"].split(",")) * len(query.get("models", "").split(","))
            counts.append(locations * max(1, series / 10 * max(1, ((last - first).days + 1) / 14)))
        return counts

    @property
    def locations(self):
        return [len(query["latitude"].split(",")) for query in self.queries]


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.query = dict(parse_qsl(urlsplit(self.path).query))
        self.server.queries.append(self.query)
        answer = self.server.script.pop(0) if self.server.script else self.answer()
        with suppress(ConnectionError):
            answer(self) if callable(answer) else self.reply(*answer)

    def reply(self, status, body, headers):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        body = body.replace(b": NaN", b": nan", 1).replace(b": NaN", b": -nan")
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def answer(self):
        server, query = self.server, self.query
        if server.is_free and "apikey" in query:
            return 303, b"", {"Location": "http://127.0.0.1/customer"}
        reason = None
        if "snow_depth_previous" in query["hourly"]:
            reason = "Cannot initialize WeatherVariable from invalid String value"
        elif server.now and query["end_hour"] >= f"{server.now.date() + dt.timedelta(16)}":
            reason = "Parameter 'end_hour' is out of allowed range"
        elif server.refuses_uncovered and not all(self._models(at) for at, _ in self._points()):
            reason = "No data is available for this location"
        return (
            (400, {"error": True, "reason": reason}, {}) if reason else (200, self.forecast(), {})
        )

    def forecast(self):
        assert (self.query["timezone"], self.query["timeformat"]) == ("GMT", "unixtime")
        assert self.query["wind_speed_unit"] == "ms"
        first, last = (
            int(dt.datetime.fromisoformat(self.query[f"{end}_hour"] + "Z").timestamp())
            for end in ENDS
        )
        stamps = list(range(first, last + 1, 3600))
        places = [self._place(*point, stamps) for point in self._points()]
        return places if len(places) > 1 else places[0]

    def _points(self):
        points = [map(float, self.query[key].split(",")) for key in ("latitude", "longitude")]
        return zip(*points, strict=True)

    def _models(self, latitude):
        asked = self.query.get("models", "best_match").split(",")
        return [model for model in asked if self.server.covers(model, latitude)]

    def _place(self, latitude, longitude, stamps):
        models, units, series = self._models(latitude), {"time": "unixtime"}, {"time": stamps}
        place = {
            "latitude": round(latitude) if models else math.nan,
            "longitude": round(longitude) if models else math.nan,
            "generationtime_ms": 0.1,
            "utc_offset_seconds": 0,
            "timezone": "GMT",
            "timezone_abbreviation": "GMT",
            "elevation": 500.0,
        }
        for model in models:
            for asked in self.query["hourly"].split(","):
                name, day = re.fullmatch(r"(.*?)(?:_previous_day([1-7]))?", asked).groups("0")
                key = asked + f"_{model}" * (len(models) > 1)
                units[key], value = UNITS_AND_VALUES[name]
                series[key] = [value] * len(stamps)
                if int(day) in self.server.missing_days:
                    units[key], series[key] = "undefined", [None] * len(stamps)
                elif name == "shortwave_radiation":
                    series[key] = [
                        self.server.radiation(stamp, latitude, longitude, model) for stamp in stamps
                    ]
                elif name == "precipitation" and int(day):
                    series[key] = [_lead_hours(stamp // 3600, int(day)) / 100 for stamp in stamps]
        return place | ({"hourly_units": units, "hourly": series} if models else {})

    def log_message(self, *_):
        pass


def _lead_hours(hour, day):
    """Runs start every 6 hours. An hour between three-hourly values draws on the next two."""
    newest_used = hour if hour % 3 == 0 else hour // 3 * 3 + 6
    return hour - (newest_used - 24 * day) // 6 * 6


@pytest.fixture
def server():
    with WeatherServer() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()
