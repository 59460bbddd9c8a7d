"""Made-up forecasts for the tests of the output folder."""

import datetime as dt
from dataclasses import replace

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


def made_up_update(origin="2024-06-01T08:00Z", days=1, day=None, **fields):
    """The made-up days from that of `origin` on, joined and cut at it."""
    origin = dt.datetime.fromisoformat(origin).astimezone(dt.UTC)
    today = DayConfig(**day or {}).containing(origin)
    parts = [made_up_forecast(str(today + dt.timedelta(n)), day=day) for n in range(days)]
    grid = parts[0].day
    first = -((grid.start - origin) // grid.step)
    joined = {
        "day": replace(grid, start=grid.start + first * grid.step, end=parts[-1].day.end),
        "quantiles": np.hstack([part.quantiles for part in parts])[:, first:],
        "envelope": np.hstack([part.envelope for part in parts])[:, first:],
        "trajectories": np.dstack([part.trajectories for part in parts])[..., first:],
    }
    return replace(parts[0], origin=origin, **joined | fields)


@pytest.fixture(scope="session")
def make_update():
    return made_up_update


@pytest.fixture(scope="session")
def make_forecast():
    return made_up_forecast


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "output"
