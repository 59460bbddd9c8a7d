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

    from pvstream.storage.output.writer import publish

    doctest_namespace.update(dt=dt, np=np, pvstream=pvstream)
    folder = tmp_path_factory.mktemp("examples")
    (folder / "pvstream.toml").write_text(ROOF, encoding="utf-8")
    forecaster = pvstream.Forecaster(pvstream.load_config(folder / "pvstream.toml"))
    ghi = np.maximum(800 * np.sin((np.arange(24) - 3) / 16 * np.pi), 0)
    weather = pvstream.Weather(dt.date(2025, 6, 1), {"ghi": ghi[None]})
    publish(forecaster.forecast(weather), folder / "output")
    return folder


@pytest.fixture(autouse=True)
def _examples_run_in_their_folder(request):
    if isinstance(request.node, pytest.DoctestItem):
        get = request.getfixturevalue
        copy = shutil.copytree(get("example_folder"), get("tmp_path") / "work", symlinks=True)
        get("monkeypatch").chdir(copy)
