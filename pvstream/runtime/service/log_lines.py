"""The daemon's lines in the log about its forecasts and scores."""

import datetime as dt
import logging
from collections.abc import Mapping
from typing import Any

from pvstream.base.records import Forecast
from pvstream.inputs.names import quote_some

log = logging.getLogger(__name__)

_SCORES = {"crps": ".4f", "pinball": ".4f", "skill": ".2f", "reliability": ".3f"}


def log_forecast(forecast: Forecast, now: dt.datetime) -> str:
    """Log a forecast that was published, and return the line."""
    if forecast.origin:
        line = f"published the update of {forecast.origin:%Y-%m-%d %H:%M} UTC"
        if forecast.fallback_days:
            line += f", with a fallback for {', '.join(map(str, forecast.fallback_days))}"
        log.info("%s", line)
        return line
    line = f"published {forecast.day.date}"
    if forecast.revision:
        line += f", revision {forecast.revision}"
    if forecast.day.start < now < forecast.day.end:
        line += ", after the day began"
    if forecast.fallback_sites:
        line += f", as a fallback without weather for {quote_some(forecast.fallback_sites)}"
    log.log(logging.WARNING if forecast.fallback_sites else logging.INFO, "%s", line)
    return line


def log_scores(rolling: Mapping[str, Mapping[str, Any]]) -> None:
    """Log the fleet's rolling scores."""
    for days, window in rolling.items():
        fleet = window["fleet"]
        scores = [f"{n} {fleet[n]:{form}}" for n, form in _SCORES.items() if fleet[n] is not None]
        if scores:
            log.info("scores of the %s days to %s: %s", days, window["last"], ", ".join(scores))
