"""From the body of a reply to what may be stored: the weather asked for, and no key."""

import datetime as dt
import re
from dataclasses import replace

import numpy as np

from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.inputs.samples import Batch, Samples
from pvstream.inputs.tables.open_meteo import read_reply
from pvstream.runtime.open_meteo.fetch_schedule import Request
from pvstream.solar.sun import Geometry

_HOUR_S = 3600


def weather_of(body: bytes, request: Request, issued: dt.datetime, config: Config) -> Batch:
    """The weather of the days asked for. A reply with no sunshine at all is an `InputError`."""
    start_s, end_s = request.start.timestamp(), request.end.timestamp()

    def within(samples: Samples) -> Samples:
        # The first and last stamps reach into days that would otherwise seem to have weather.
        begins_s = samples.time_s - _HOUR_S * (samples.kind == "end")
        return samples.take((begins_s > start_s - _HOUR_S) & (begins_s < end_s))

    batch = read_reply(body, [site.name for site in request.sites], issued, config)
    kept = tuple(part for part in map(within, batch.samples) if len(part))
    has_radiation = any(
        part.values[part.variables.index("ghi")].any() for part in kept if "ghi" in part.variables
    )
    if not has_radiation:
        sun = Geometry(request.sites).sun_over(np.arange(start_s, end_s, _HOUR_S), _HOUR_S)
        if sun.high.any():
            raise InputError("the reply has no radiation, only gaps or zeros")
    return replace(batch, samples=kept)


def redact(text: bytes, key: str) -> bytes:
    r"""Take out a key that a server or proxy has repeated, also if escaped for JSON or a URL.

    >>> redact(rb"bad key a\/b in ?apikey=a%2Fb", "a/b")
    b'bad key [key] in ?apikey=[key]'
    """
    forms = [rb"(?:\\?\x%02x|%%%02x)" % (byte, byte) for byte in key.encode(errors="replace")]
    return re.sub(b"".join(forms), b"[key]", text, flags=re.IGNORECASE) if key else text
