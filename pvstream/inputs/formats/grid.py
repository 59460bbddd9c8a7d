"""NetCDF and GRIB weather as tables of the cell that is nearest to each site."""

import datetime as dt
import importlib.util
import json
import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.config.units import find_unit, units_of
from pvstream.inputs.formats import limits
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import quote, quote_some
from pvstream.inputs.spacing import MAX_LENGTH_S

# Our name: the short names of ECMWF, NCEP and DWD, and the CF standard names.
_KNOWN_NAMES = {
    "ghi": (
        *("ssrd", "sdswrf", "dswrf", "avg_sdswrf", "rsds"),
        "surface_downwelling_shortwave_flux_in_air",
        "integral_wrt_time_of_surface_downwelling_shortwave_flux_in_air",
    ),
    "bhi": ("fdir",),
    "temp_air": ("t2m", "2t", "tas", "air_temperature_2m"),
    "temp_dew": ("d2m", "2d"),
    "relative_humidity": ("r2", "2r"),
    "cloud_cover": ("tcc", "clct", "cloud_area_fraction"),
    "wind_u": ("u10", "10u"),
    "wind_v": ("v10", "10v"),
    "pressure": ("sp", "surface_air_pressure"),
    "precipitation": ("tp",),
}
_MEANS = ("ghi", "dni", "dhi", "bhi", "forecast_power", "precipitation", "longwave_down")
_UNITS = {"1": "fraction", "(0 - 1)": "fraction", "W s m-2": "J/m2", "W s/m^2": "J/m2"}
_NEEDS = {"NetCDF": ("xarray", "netCDF4"), "GRIB": ("xarray", "cfgrib")}
_TIMEOUT_S = 300
# Rounding lets a total fall by up to this share of its largest value.
_ROUNDING = 1e-3


def grid_kind(start: bytes) -> str | None:
    """`NetCDF` or `GRIB`, if a file that begins so is either."""
    if re.match(rb"CDF[\x01\x02\x05]|\x89HDF\r\n", start):
        return "NetCDF"
    return "GRIB" if re.match(rb"GRIB...[\x01\x02]", start, re.DOTALL) else None


def read_grid(raw: bytes, source: str, config: Config) -> list[Table]:
    """A table for each weather variable, with what the file states of its times."""
    kind = grid_kind(raw) or ""
    if not all(map(importlib.util.find_spec, _NEEDS[kind])):
        raise InputError(
            f"{source}: a {kind} file, which needs an extra: run `pip install 'pvstream[grid]'`, "
            "or `pip install '.[grid]'` in the source folder"
        )
    if not config.sites:
        raise InputError(
            f"{source}: a {kind} grid is read at the [[sites]], and the config has none"
        )
    names = {
        variable: [config.weather.columns[variable]]
        if variable in config.weather.columns
        else [variable, *_KNOWN_NAMES.get(variable, ())]
        for variable in config.weather.variables
    }
    places = [(site.latitude, site.longitude) for site in config.sites]
    request = {"kind": kind, "names": names, "places": places, "max_rows": limits.MAX_ROWS}
    facts, arrays = _sample(raw, request, source)
    if not facts["found"]:
        raise InputError(
            f"{source}: no variable is known to hold weather. Its variables are "
            f'{quote_some(facts["names"])}. Name the right one, as ghi = "..." under '
            "[weather.columns]"
        )
    tables = [
        table
        for number, found in enumerate(facts["found"])
        for table in _tables(found, arrays[str(number)], kind, source, config)
    ]
    if not tables:
        raise InputError(f"{source}: no site lies within its grid, or it has no values for any")
    return tables


def _sample(raw: bytes, request: dict[str, Any], source: str) -> tuple[Any, dict[str, Any]]:
    """The libraries of both formats can crash on a damaged file, so they get their own process."""
    with tempfile.TemporaryDirectory(prefix="pvstream-") as folder:
        Path(folder, "grid").write_bytes(raw)
        Path(folder, "request.json").write_text(json.dumps(request))
        command = [sys.executable, "-P", str(Path(__file__).with_name("grid_cells.py")), folder]
        try:
            ended = subprocess.run(command, capture_output=True, timeout=_TIMEOUT_S, check=False)
        except subprocess.TimeoutExpired:
            raise InputError(f"{source}: not read within {_TIMEOUT_S} s; split it") from None
        if not (reply := Path(folder, "reply.json")).exists():
            last = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            cause = last.replace(f"{folder}/", "")[:200] or "its library crashed"
            raise InputError(f"{source}: a damaged or unfinished {request['kind']} file ({cause})")
        facts = json.loads(reply.read_text())
        if "error" in facts:
            raise InputError(f"{source}: {facts['error']}")
        with np.load(Path(folder, "rows.npz")) as arrays:
            return facts, dict(arrays)


def _tables(found: Any, rows: Any, kind: str, source: str, config: Config) -> list[Table]:
    """`rows` are site, run, start, time and value, with NaN for what is not given."""
    variable, step_type = found["variable"], found["step_type"]
    source, settings = f"{source}, variable {quote(found['name'])}", config.weather
    spelling = settings.units.get(variable) or _UNITS.get(found["unit"], found["unit"])
    if variable == "precipitation" and re.fullmatch(r"kg[ /]m[-*^]*2", spelling):
        spelling = "mm"
    unit = find_unit(variable, spelling)
    if spelling and units_of(variable) and unit is None:
        raise InputError(f"{source}: its unit {quote(spelling)} is not known; set [weather] units")
    is_amount = bool(unit and unit.is_amount)
    stated: dict[str, object] = {
        "columns": {variable: variable},
        "ignore_offset": False,
        "rows": {},
    }
    parts = {0.0: rows}
    if len(rows[0]) and not np.isnan(rows[2]).any() and (rows[2] < rows[3]).any():
        parts = _by_length(rows, is_amount)
        stated |= {"label": "end", "accumulated": (), "running_mean": ()}
    elif is_amount:
        stated["label"] = "end" if kind == "GRIB" else settings.label or "end"
        if _never_falls(rows) and variable not in settings.running_mean:
            stated["accumulated"] = (variable,)
    elif step_type == "instant" or (step_type is None and variable not in _MEANS):
        stated["label"] = "instant"
    elif step_type == "avg" and settings.label is None:
        stated["label"] = "end"
    outside = [config.site_names[site] for site in found["outside"]]
    warnings = (f"{source}: its grid does not reach {quote_some(outside)}",) if outside else ()
    note = f"{kind}, {quote(found['name'])} at the nearest cell, up to {found['km']:.1f} km away"
    note += f", as the mean of {found['members']} members" if found["members"] > 1 else ""
    tables = []
    for length_s, (site, run_s, _, time_s, values) in parts.items():
        stamps = (
            pa.array(np.nan_to_num(s).astype(np.int64), pa.timestamp("s", "UTC"), mask=np.isnan(s))
            for s in (time_s, run_s)
        )
        columns = [pa.array(config.site_names).take(site.astype(int)), *stamps, values]
        arrow = pa.table(columns, names=["site", "time", "issued", variable])
        table = replace(
            Table.from_arrow(
                arrow if np.isfinite(run_s).any() else arrow.drop(["issued"]), source, note
            ),
            warnings=warnings,
            stated=stated
            | ({"units": {variable: spelling}} if unit else {})
            | ({"interval": dt.timedelta(seconds=length_s)} if length_s else {}),
        )
        tables += [table] if len(table) else []
    return tables


def _continues(keys: Any) -> Any:
    return np.append(False, (np.diff(np.nan_to_num(keys)) == 0).all(0))


def _never_falls(rows: Any) -> bool:
    """Whether amounts are totals since their run began."""
    steps = np.diff(rows[4], prepend=0)[_continues(rows[:2])] if len(rows[0]) else rows[4]
    has_runs = len(steps) > 1 and not np.isnan(rows[1]).any()
    return bool(has_runs and steps.min() >= -_ROUNDING * np.abs(rows[4]).max())


def _by_length(rows: Any, is_amount: bool) -> dict[float, Any]:
    """Sums or means from a stated start as those from row to row, by their length."""
    site, run_s, start_s, time_s, values = rows
    totals = values if is_amount else values * (time_s - start_s)
    continues = _continues(rows[:3])
    length_s = time_s - np.where(continues, np.roll(time_s, 1), start_s)
    values = totals - np.where(continues, np.roll(totals, 1), 0)
    values = np.where(continues & (totals >= 0), np.maximum(values, 0), values)
    values = values if is_amount else values / np.maximum(length_s, 1)
    steps = np.stack([site, run_s, start_s, time_s, values])
    lengths_s = np.unique(length_s[(length_s > 0) & (length_s <= MAX_LENGTH_S)]).tolist()
    return {length: steps[:, length_s == length] for length in lengths_s[::-1]}
