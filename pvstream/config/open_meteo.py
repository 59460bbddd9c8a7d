"""`[open_meteo]`: the optional weather source."""

import datetime as dt
import os
from urllib.parse import parse_qsl, urlsplit

from pydantic import Field, SecretStr, field_validator

from pvstream.config.section import Duration, Section

KEY_VARIABLE = "PVSTREAM_OPEN_METEO_API_KEY"
FREE_URL = "https://api.open-meteo.com/v1/forecast"
PAID_URL = "https://customer-api.open-meteo.com/v1/forecast"

# Any other parameter could change the units or the times of a reply.
_URL_PARAMETERS = ("models", "cell_selection")


class OpenMeteoConfig(Section):
    """Where and how to fetch weather. The limits default to those of the free service."""

    url: str | None = None
    api_key: SecretStr | None = Field(None, exclude=True, repr=False)
    timeout: Duration = dt.timedelta(seconds=30)
    calls_per_minute: int = Field(600, ge=1)
    calls_per_hour: int = Field(5000, ge=1)
    calls_per_day: int = Field(10_000, ge=1)

    @field_validator("url")
    @classmethod
    def _url_is_plain(cls, url: str | None) -> str | None:
        # No message here repeats the address: a key may have been pasted into it.
        if url is None:
            return None
        try:
            parts = urlsplit(url)
            is_web = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_web = False
        if not (is_web and url.isascii() and url.isprintable() and " " not in url):
            raise ValueError(f'not an address such as "{FREE_URL}"')
        names = {name for name, _ in parse_qsl(parts.query, keep_blank_values=True)}
        if "@" in parts.netloc or "apikey" in names:
            raise ValueError(f"keep secrets out of the address; use api_key or ${KEY_VARIABLE}")
        if parts.fragment or not names.issubset(_URL_PARAMETERS):
            raise ValueError(f"the address may set only {' and '.join(_URL_PARAMETERS)}")
        return url

    @field_validator("timeout")
    @classmethod
    def _timeout_is_short(cls, timeout: dt.timedelta) -> dt.timedelta:
        if not 0 < timeout.total_seconds() <= 120:
            raise ValueError('the time-out must be more than "0s" and at most "2min"')
        return timeout

    def secret(self) -> str:
        """The API key, or "" if there is none. The environment beats the file."""
        from_file = self.api_key.get_secret_value() if self.api_key else ""
        return os.environ.get(KEY_VARIABLE, "").strip() or from_file.strip()

    def endpoint(self) -> str:
        """`url`, or else Open-Meteo's own address, which is another one for paying customers."""
        return self.url or (PAID_URL if self.secret() else FREE_URL)
