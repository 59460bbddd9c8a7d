"""The script that `grid.py` runs to take the cells nearest to some places from a grid.

It imports nothing of pvstream, so that it starts quickly.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

_EARTH_KM = 6371.0
# A grid of one cell has no spacing to say how far it reaches.
_LONE_CELL_KM = 30.0
_MEMBERS = ("number", "member", "realization", "ensemble_member", "ens")
_STEP_TYPES = {"time: point": "instant", "time: mean": "avg", "time: sum": "accum"}


class GridError(Exception):
    """A file that is whole, but cannot be used."""


def main(folder: Path) -> None:
    """Answer `request.json` with `reply.json` and `rows.npz`."""
    request = json.loads((folder / "request.json").read_text())
    reply: dict[str, Any] = {"found": [], "names": []}
    arrays: dict[str, Any] = {}
    try:
        for variable, dataset, field in _fields(folder / "grid", request, reply["names"]):
            room = request["max_rows"] - sum(rows.shape[1] for rows in arrays.values())
            facts, arrays[str(len(arrays))] = _sample(dataset, field, request["places"], room)
            reply["found"].append({"variable": variable, **facts})
    except GridError as error:
        reply = {"error": str(error)}
    np.savez(folder / "rows.npz", **arrays)
    (folder / "reply.json").write_text(json.dumps(reply))


def _fields(path: Path, request: Any, seen: list[str]) -> Iterator[tuple[str, Any, Any]]:
    """Each of our variables that the file has, with its data set and its field."""
    import xarray

    def rank(names: list[str], *theirs: Any) -> int | None:
        written = {str(name).lower() for name in theirs if name}
        return next((i for i, name in enumerate(names) if name.lower() in written), None)

    if request["kind"] == "NetCDF":
        dataset = xarray.open_dataset(path, engine="netcdf4", decode_timedelta=True)
        seen += map(str, dataset.data_vars)
        for variable, names in request["names"].items():
            fields = dataset.data_vars.values()
            ranks = [(rank(names, f.name, f.attrs.get("standard_name")), f) for f in fields]
            if found := [pair for pair in ranks if pair[0] is not None]:
                yield variable, dataset, min(found, key=lambda pair: pair[0] or 0)[1]
        return
    import cfgrib

    # Fields of one name but of different levels or kinds cannot share a data set.
    keys = ("cfVarName", "shortName", "typeOfLevel", "stepType")
    stream = cfgrib.FileStream(str(path), errors="raise")
    kinds = sorted({tuple(message[key] for key in keys) for _, message in stream.items()})
    seen += dict.fromkeys(kind[0] for kind in kinds)
    for variable, names in request["names"].items():
        fitting = [kind for kind in kinds if rank(names, *kind[:2]) is not None]
        if len({kind[2] for kind in fitting}) > 1:
            fitting = [
                kind for kind in fitting if kind[2].lower().endswith(("atmosphere", "surface"))
            ]
        if fitting:
            chosen = min(fitting, key=lambda k: (rank(names, *k[:2]), k[3] != "instant"))
            options = {
                "filter_by_keys": dict(zip(keys[1:], chosen[1:], strict=True)),
                "indexpath": "",
                "errors": "raise",
                "extra_coords": {"startStep": "step", "endStep": "step"},
            }
            dataset = xarray.open_dataset(
                path, engine="cfgrib", decode_timedelta=True, backend_kwargs=options
            )
            yield variable, dataset, next(iter(dataset.data_vars.values()))


def _sample(dataset: Any, field: Any, places: Any, max_rows: int) -> tuple[dict[str, Any], Any]:
    """What the file says of a field, and rows of site, run, start, time and value."""
    import xarray

    latitude = _find(dataset, "latitude", "lat", "xlat", "nav_lat")
    longitude = _find(dataset, "longitude", "lon", "xlong", "nav_lon")
    if latitude is None or longitude is None:
        raise GridError(f"variable {field.name!r} has no latitude and longitude")
    latitude, longitude = xarray.broadcast(latitude, longitude)
    per_cell = field.size // max(latitude.size, 1)
    if max(latitude.size, per_cell * len(places)) > max_rows:
        raise GridError(f"it has over {max_rows:,} cells or values; cut it to the region or period")
    cell, away_km, reach_km = _nearest(latitude.values.ravel(), longitude.values.ravel(), places)
    inside = np.flatnonzero(away_km <= reach_km)
    indices = np.unravel_index(cell, latitude.shape) if latitude.ndim else ()
    at = {d: xarray.DataArray(i, dims="site_") for d, i in zip(latitude.dims, indices, strict=True)}
    points = field.isel(at) if at else field.expand_dims(site_=len(places))
    points = points.load().assign_coords(site_=np.arange(len(places))).isel(site_=inside)
    members = [name for name in points.dims if name in _MEMBERS]
    count = int(np.prod([points.sizes[name] for name in members]))
    points = points.mean(members) if members else points
    run, start, time = _times(dataset, field)
    for name, size in points.sizes.items():
        if size > 1 and name not in ("site_", *time.dims, *run.dims):
            raise GridError(f"variable {field.name!r} has {size} levels of {name!r}; keep only one")
    columns = xarray.broadcast(points["site_"], run, start, time, points)
    rows = np.stack([column.values.ravel().astype(float) for column in columns])
    rows = rows[:, np.isfinite(rows[3:]).all(0)]
    methods = str(field.attrs.get("cell_methods", ""))
    stated = next((kind for words, kind in _STEP_TYPES.items() if words in methods), None)
    facts = {
        "name": str(field.name),
        "unit": str(field.attrs.get("units", "")),
        "step_type": field.attrs.get("GRIB_stepType", stated),
        "outside": np.flatnonzero(away_km > reach_km).tolist(),
        "km": float(away_km[inside].max(initial=0)),
        "members": count,
    }
    return facts, rows[:, np.lexsort(np.nan_to_num(rows[[3, 1, 0]]))]


def _find(dataset: Any, *names: str) -> Any:
    """The variable that has one of some names, as its own or as its standard name."""
    for name in names:
        for key, variable in dataset.variables.items():
            if name in (str(key).lower(), variable.attrs.get("standard_name")):
                return dataset[key].reset_coords(drop=True)
    return None


def _nearest(latitude: Any, longitude: Any, places: Any) -> tuple[Any, Any, Any]:
    """For each place its cell, the distance to it, and how far that cell reaches, in km."""

    def on_globe(north: Any, east: Any) -> Any:
        north, east = np.radians(north), np.radians(east)
        axes = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        return np.nan_to_num(_EARTH_KM * np.stack(axes, 1))

    cells = on_globe(latitude, longitude)
    tree = KDTree(cells, balanced_tree=False)
    away_km, cell = tree.query(on_globe(*np.transpose(places)))
    neighbours_km = tree.query(cells[cell], k=5)[0]
    spacing_km = np.where(np.isfinite(neighbours_km), neighbours_km, 0).max(1)
    return cell, away_km, np.maximum(spacing_km, _LONE_CELL_KM)


def _times(dataset: Any, field: Any) -> tuple[Any, Any, Any]:
    """The run, the start of the interval and the time, in Unix seconds or NaN."""
    import xarray

    def of_kind(kind: str, *names: str) -> Any:
        found = (_find(dataset, name) for name in names)
        usable = (v for v in found if v is not None and set(v.dims) <= set(field.dims))
        return next((variable for variable in usable if variable.dtype.kind == kind), None)

    def seconds(moment: Any) -> Any:
        if moment is None:
            return xarray.DataArray(np.nan)
        return np.rint((moment - np.datetime64(0, "s")) / np.timedelta64(1, "s"))

    run = of_kind("M", "forecast_reference_time", "reference_time", "reftime", "init_time")
    lead = of_kind("m", "step", "forecast_period", "lead_time", "leadtime")
    time = of_kind("M", "valid_time")
    if time is None:
        time = of_kind("M", "time", *map(str, field.dims))
        if lead is not None and (run is None or time is None or time.name == run.name):
            run = time if run is None else run
            time = None if run is None else run + lead
    elif run is None and lead is not None:
        run = time - lead
    if time is None:
        raise GridError(f"variable {field.name!r} has no times in the usual calendar")
    start = None
    if "startStep" in dataset.variables and field.attrs.get("GRIB_stepType") in ("avg", "accum"):
        # Steps are counted in a unit of the file's choice, which their ratio is free of.
        share = dataset["startStep"] / np.maximum(dataset["endStep"], 1)
        start_s = seconds(run) + np.rint(share * (seconds(time) - seconds(run)))
        return seconds(run), start_s.reset_coords(drop=True), seconds(time)
    bounds = dataset.get(time.attrs.get("bounds") or time.encoding.get("bounds"))
    if bounds is not None and "time: point" not in str(field.attrs.get("cell_methods")):
        start, time = (bounds.reset_coords(drop=True)[..., side] for side in (0, -1))
    return seconds(run), seconds(start), seconds(time)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
