"""Space-time trajectories of solar power, learned online.

The names in `__all__` are the whole public interface. Each is imported when it is first used, so
a scheduler that only reads forecasts loads no model code.

The examples in the docstrings assume `import datetime as dt, numpy as np, pvstream`. They run in a
folder whose `pvstream.toml` has one site, "roof", of 10 kW, with hourly steps in UTC, and whose
`output` holds 200 scenarios for 2025-06-01, and an update made at 10:00 on that day.

>>> pvstream.open_day("output", "2025-06-01").sites
('roof',)
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pvstream import scores
    from pvstream.base.errors import ConfigError, InputError, PvstreamError, StateError
    from pvstream.base.records import LEVELS, Forecast, Observations, Weather
    from pvstream.config import Config, Site, load_config
    from pvstream.inputs import read_history
    from pvstream.model.forecaster import Forecaster
    from pvstream.storage.output.errors import FallbackWarning, OutputError
    from pvstream.storage.output.published import PublishedDay
    from pvstream.storage.output.reader import open_day, open_forecast
    from pvstream.storage.state.forecaster_file import load_forecaster, save_forecaster

__all__ = [
    "LEVELS",
    "Config",
    "ConfigError",
    "FallbackWarning",
    "Forecast",
    "Forecaster",
    "InputError",
    "Observations",
    "OutputError",
    "PublishedDay",
    "PvstreamError",
    "Site",
    "StateError",
    "Weather",
    "load_config",
    "load_forecaster",
    "open_day",
    "open_forecast",
    "read_history",
    "save_forecaster",
    "scores",
]

_HOMES = {
    "config": ("Config", "Site", "load_config"),
    "base.errors": ("ConfigError", "InputError", "PvstreamError", "StateError"),
    "model.forecaster": ("Forecaster",),
    "inputs": ("read_history",),
    "storage.output.errors": ("FallbackWarning", "OutputError"),
    "storage.output.published": ("PublishedDay",),
    "storage.output.reader": ("open_day", "open_forecast"),
    "base.records": ("LEVELS", "Forecast", "Observations", "Weather"),
    "storage.state.forecaster_file": ("load_forecaster", "save_forecaster"),
}


def __getattr__(name: str) -> object:
    if name == "scores":
        return importlib.import_module("pvstream.scores")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"pvstream.{module}"), name)
    raise AttributeError(f"module 'pvstream' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
