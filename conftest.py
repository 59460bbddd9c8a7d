"""The folder and the imports that the docstrings' examples assume."""

import datetime as dt
import shutil

import pytest

import pvstream

ROOF = '[[sites]]\nname = "roof"\nlatitude = 48.1\nlongitude = 11.6\ncapacity = 10\n'


@pytest.fixture(scope="session")
def example_folder(tmp_path_factory, doctest_namespace):
    # Not at the top: tests/conftest.py must limit the threads before NumPy loads.
    import numpy as np

    from pvstream.storage.output.writer import publish, publish_update

    doctest_namespace.update(dt=dt, np=np, pvstream=pvstream)
    folder = tmp_path_factory.mktemp("examples")
    (folder / "pvstream.toml").write_text(ROOF, encoding="utf-8")
    sites = pvstream.load_config(folder / "pvstream.toml").sites
    forecaster = pvstream.Forecaster(pvstream.Config(sites=sites, schedule={"every": "1h"}))
    ghi = np.maximum(800 * np.sin((np.arange(24) - 3) / 16 * np.pi), 0)
    weather = [pvstream.Weather(dt.date(2025, 6, day), {"ghi": ghi[None]}) for day in (1, 2)]
    publish(forecaster.forecast(weather[0]), folder / "output")
    origin = dt.datetime(2025, 6, 1, 10, tzinfo=dt.UTC)
    publish_update(forecaster.update(origin, weather), folder / "output")
    return folder


@pytest.fixture(autouse=True)
def _examples_run_in_their_folder(request):
    if isinstance(request.node, pytest.DoctestItem):
        get = request.getfixturevalue
        copy = shutil.copytree(get("example_folder"), get("tmp_path") / "work", symlinks=True)
        get("monkeypatch").chdir(copy)
