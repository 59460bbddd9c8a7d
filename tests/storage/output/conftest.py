"""Made-up forecasts for the tests of the output folder."""

import datetime as dt

import numpy as np
import pytest

from pvstream.base.records import LEVELS, Forecast
from pvstream.config.day import DayConfig


def made_up_forecast(
    date="2024-06-01", sites=("west", "east"), scenarios=20, revision=0, day=None, **fields
):
    """Bell-shaped days under clouds that the sites share. Each revision has other values."""
    grid = DayConfig(**day or {}).on(dt.date.fromisoformat(date))
    rng = np.random.default_rng([revision, grid.date.toordinal()])
    capacities = 10.0 * np.arange(1, len(sites) + 1)
    envelope = capacities[:, None] * np.maximum(np.sin((grid.local_hours - 6) / 12 * np.pi), 0)
    clouds = rng.normal(size=(scenarios, 1, 1)) + rng.normal(size=(scenarios, *envelope.shape))
    defaults = {
        "quantiles": (envelope[..., None] * LEVELS ** (1 + revision)).astype(np.float32),
        "trajectories": (envelope / (1 + np.exp(-clouds))).astype(np.float32),
        "weights": np.full(scenarios, 1 / scenarios),
        "envelope": envelope,
        "fallback_sites": (),
        "seed": 7,
        "last_learned": grid.date - dt.timedelta(days=2),
        "weather_issued": grid.start - dt.timedelta(hours=12),
    }
    return Forecast(grid, tuple(sites), capacities, revision=revision, **defaults | fields)


@pytest.fixture(scope="session")
def make_forecast():
    return made_up_forecast


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "output"
