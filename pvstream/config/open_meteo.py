"""`[open_meteo]`: the optional weather source."""

import datetime as dt
import os
import re
from typing import Self
from urllib.parse import parse_qsl, urlencode, urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from pvstream.config.section import Duration, Section

KEY_VARIABLE = "PVSTREAM_OPEN_METEO_API_KEY"
FREE_URL = "https://api.open-meteo.com/v1/forecast"

_PUBLIC_HOST = re.compile(r"(customer-)?([a-z-]*api)\.open-meteo\.com")
_FREE_CALLS_PER_DAY, _FREE_CALLS_PER_MONTH = 10_000, 300_000
# Any other parameter could change the units or the times of a reply.
_URL_PARAMETERS = ("models", "cell_selection")


class OpenMeteoConfig(Section):
    """Where and how to fetch weather. The limits default to those of the free service."""

    url: str | None = None
    models: tuple[str, ...] = ()
    api_key: SecretStr | None = Field(None, exclude=True, repr=False)
    timeout: Duration = dt.timedelta(seconds=30)
    calls_per_minute: int = Field(600, ge=1)
    calls_per_hour: int = Field(5000, ge=1)
    calls_per_day: int = Field(_FREE_CALLS_PER_DAY, ge=1)
    calls_per_month: int | None = Field(None, ge=1)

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

    @model_validator(mode="after")
    def _models_are_named_once(self) -> Self:
        if self.models and self._models_in_url():
            raise ValueError("give the models either in `models` or in `url`, not in both")
        for name in self.models or self._models_in_url():
            if not re.fullmatch(r"[a-z0-9_]+", name):
                raise ValueError('a model has a name such as "icon_global": a-z, 0-9 and _')
        return self

    @property
    def sources(self) -> dict[str, str]:
        """Each model to ask for ("" for the server's choice), and its name as a source.

        A single model in `url` is the unnamed source, as the server's choice is.
        """
        names = self.models or self._models_in_url()
        if self.models or len(set(names)) > 1:
            return {name: name for name in names}
        return {names[0] if names else "": ""}

    @property
    def limits(self) -> dict[int, int]:
        """The most calls in each window of seconds. Only the free tier implies a monthly limit."""
        limits = {60: self.calls_per_minute, 3600: self.calls_per_hour, 86_400: self.calls_per_day}
        is_free = self.calls_per_day <= _FREE_CALLS_PER_DAY
        if monthly := self.calls_per_month or is_free * _FREE_CALLS_PER_MONTH:
            limits[31 * 86_400] = monthly
        return limits

    def secret(self) -> str:
        """The API key, or "" if there is none. The environment beats the file."""
        from_file = self.api_key.get_secret_value() if self.api_key else ""
        return os.environ.get(KEY_VARIABLE, "").strip() or from_file.strip()

    def endpoint(self, is_past: bool = False) -> str:
        """Where to ask, with no models named.

        Open-Meteo has other hosts for past runs and for customers. Any other server gets it all.

        >>> OpenMeteoConfig(api_key="key").endpoint(is_past=True)
        'https://customer-previous-runs-api.open-meteo.com/v1/forecast'
        """
        parts = urlsplit(self.url or FREE_URL)
        if public := _PUBLIC_HOST.fullmatch(parts.netloc.lower()):
            prefix = "customer-" if self.secret() or public[1] else ""
            service = "previous-runs-api" if is_past else public[2]
            parts = parts._replace(netloc=f"{prefix}{service}.open-meteo.com")
        query = [pair for pair in parse_qsl(parts.query) if pair[0] != "models"]
        return parts._replace(query=urlencode(query)).geturl()

    def _models_in_url(self) -> tuple[str, ...]:
        query = parse_qsl(urlsplit(self.url or "").query)
        return tuple(name for key, names in query if key == "models" for name in names.split(","))
