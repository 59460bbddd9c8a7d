"""NetCDF and GRIB files, written by the libraries that weather services use."""

import datetime as dt
import importlib.util
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from pvstream.base.errors import InputError
from pvstream.inputs import read_file, read_history

DAY = dt.date(2024, 6, 13)
RUN = pd.Timestamp(DAY)
GHI = np.maximum(800 * np.sin((np.arange(24) - 3.5) / 16 * np.pi), 0).round()
# The site is nearest to the cell that has 1.
CELLS = np.array([[2.0, 3, 4], [5, 1, 6]])
PLACE = {"latitude": 50.1, "longitude": -0.6}
GRID = {"latitude": [50.5, 50.0], "longitude": [359.0, 359.5, 360.0]}

# ecCodes cannot share a process with every other library of the tests.
WRITE_GRIB = """
import pickle, sys, eccodes
with open(sys.argv[1], "wb") as file:
    for keys, values in pickle.load(sys.stdin.buffer):
        message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
        for key, value in keys.items():
            eccodes.codes_set(message, key, value)
        eccodes.codes_set_values(message, values)
        eccodes.codes_write(message, file)
"""


def write_grib(path, fields):
    grid = {"centre": 98, "Ni": 3, "Nj": 2, "dataDate": 20240613, "dataTime": 0, "bitsPerValue": 24}
    for key, degrees in {
        "latitudeOfFirstGridPoint": 50.5,
        "latitudeOfLastGridPoint": 50.0,
        "longitudeOfFirstGridPoint": 358.9,
        "longitudeOfLastGridPoint": 359.9,
        "iDirectionIncrement": 0.5,
        "jDirectionIncrement": 0.5,
    }.items():
        grid[f"{key}InDegrees"] = degrees
    messages = [(grid | keys, (value * CELLS).ravel()) for keys, value in fields]
    command = [sys.executable, "-c", WRITE_GRIB, path]
    subprocess.run(command, input=pickle.dumps(messages), check=True)
    return path


def radiation(kind, start, end):
    keys = {"productDefinitionTemplateNumber": 8, "parameterCategory": 4, "parameterNumber": 7}
    return keys | {"typeOfStatisticalProcessing": kind, "stepRange": f"{start}-{end}"}


@pytest.mark.parametrize("is_mean", [False, True])
def test_grib_totals_of_a_run_and_means_of_six_hour_buckets(tmp_path, configure, is_mean):
    fields = [({"shortName": "2t", "step": hour}, 280.0 + hour) for hour in range(25)]
    for end in range(1, 25):
        start = (end - 1) // 6 * 6 if is_mean else 0
        value = GHI[start:end].mean() if is_mean else GHI[:end].sum() * 3600
        fields.append((radiation(int(not is_mean), start, end), value))
    path = write_grib(tmp_path / "run.grib2", fields)
    weather = read_history([path], configure(**PLACE)).weather(DAY)
    assert_allclose(weather.values["ghi"][0], GHI, atol=0.05)
    assert_allclose(weather.values["temp_air"][0, :23], 7.35 + np.arange(23), atol=0.01)
    assert weather.issued == RUN.tz_localize("UTC")


def test_netcdf_runs_and_members_accumulate_apart(tmp_path, configure):
    totals = np.append(0, GHI.cumsum() * 3600)[:, None, None] * CELLS
    runs = np.stack([[totals * 0.9, totals * 1.1], [totals * 2, totals * 2]])
    dims = ("time", "number", "step", *GRID)
    times = {"time": [RUN, RUN + pd.Timedelta("1D")], "step": pd.to_timedelta(range(25), "h")}
    dataset = xr.Dataset({"ssrd": (dims, runs, {"units": "J m**-2"})}, GRID | times)
    dataset.to_netcdf(tmp_path / "runs.nc")
    history = read_history([tmp_path / "runs.nc"], configure(**PLACE))
    assert_allclose(history.weather(DAY).values["ghi"][0], GHI, atol=1e-6)
    assert_allclose(history.weather(dt.date(2024, 6, 14)).values["ghi"][0], 2 * GHI, atol=1e-6)


def test_a_curved_grid_with_time_bounds_and_a_site_outside(tmp_path, configure):
    ends = pd.date_range(RUN, periods=25, freq="h")
    north, east = np.meshgrid(*GRID.values(), indexing="ij")
    dataset = xr.Dataset(
        {
            "SW": (("t", "y", "x"), GHI[:, None, None] * CELLS, {"units": "W m-2"}),
            "edges": (("t", "side"), np.stack([ends[:-1], ends[1:]], 1)),
        },
        {
            "t": ("t", ends[1:] - pd.Timedelta("30min"), {"bounds": "edges"}),
            "lat": (("y", "x"), north),
            "lon": (("y", "x"), east),
        },
    )
    dataset["t"].encoding["units"] = "minutes since 2024-01-01"
    dataset.to_netcdf(tmp_path / "curved.nc", format="NETCDF3_64BIT")
    config = configure("roof", "far", weather={"columns": {"ghi": "SW"}}, **PLACE)
    sites = (config.sites[0], config.sites[1].model_copy(update={"latitude": 40.0}))
    batch = read_file(tmp_path / "curved.nc", config.model_copy(update={"sites": sites}))
    assert "does not reach 'far'" in batch.warnings[0]
    (samples,) = batch.samples
    assert (batch.sites, samples.kind, samples.time_s[0]) == (("roof",), "end", ends[1].timestamp())
    assert_allclose(samples.values[0], GHI)


def test_a_damaged_grid_and_a_missing_extra_are_named(load, monkeypatch):
    with pytest.raises(InputError, match="damaged or unfinished NetCDF"):
        load(b"\x89HDF\r\n\x1a\n" + bytes(100))
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"a GRIB file.*pip install 'pvstream\[grid\]'"):
        load(b"GRIB\0\0\0\2" + bytes(100))
