"""The units that input files may use, and how each becomes ours."""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

# Columns with these names are model inputs without being named in the configuration.
WEATHER_UNITS: Mapping[str, str] = {
    "ghi": "W/m²",
    "dni": "W/m²",
    "dhi": "W/m²",
    "bhi": "W/m²",
    "forecast_power": "unit of capacity",
    "temp_air": "°C",
    "temp_dew": "°C",
    "relative_humidity": "%",
    "cloud_cover": "%",
    "wind_speed": "m/s",
    "wind_u": "m/s",
    "wind_v": "m/s",
    "pressure": "Pa",
    "precipitation": "mm/h",
    "snow_depth": "m",
    "cloud_liquid_water": "kg/m²",
    "cloud_ice_water": "kg/m²",
    "longwave_down": "W/m²",
    "toa_net_shortwave": "W/m²",
}


class Unit(NamedTuple):
    """Ours = theirs × `factor` + `offset`. An amount is also divided by the hours it covers."""

    factor: float = 1.0
    offset: float = 0.0
    is_amount: bool = False


_WATTS = {"W": 1.0, "kW": 1e3, "MW": 1e6, "GW": 1e9}
POWER_VARIABLES = ("power", "forecast_power")

_ENERGY_BY_SECONDS = {"Ws": 1.0, "kWs": 1e3, "MWs": 1e6, "J": 1.0, "kJ": 1e3, "MJ": 1e6}
_POWER = (
    {name: Unit(watts) for name, watts in _WATTS.items()}
    | {f"{name}h": Unit(watts, is_amount=True) for name, watts in _WATTS.items()}
    | {name: Unit(watts / 3600, is_amount=True) for name, watts in _ENERGY_BY_SECONDS.items()}
    | {"Wmin": Unit(1 / 60, is_amount=True)}
)
_BY_OUR_UNIT: Mapping[str, Mapping[str, Unit]] = {
    "W/m²": {
        "W/m2": Unit(),
        "kW/m2": Unit(1e3),
        "Wh/m2": Unit(is_amount=True),
        "kWh/m2": Unit(1e3, is_amount=True),
        "J/m2": Unit(1 / 3600, is_amount=True),
        "kJ/m2": Unit(1e3 / 3600, is_amount=True),
        "MJ/m2": Unit(1e6 / 3600, is_amount=True),
        "J/cm2": Unit(1e4 / 3600, is_amount=True),
    },
    "°C": {"C": Unit(), "K": Unit(offset=-273.15), "F": Unit(5 / 9, -160 / 9)},
    "%": {"%": Unit(), "fraction": Unit(100.0), "okta": Unit(12.5)},
    "m/s": {"m/s": Unit(), "km/h": Unit(1 / 3.6), "mph": Unit(0.44704), "kn": Unit(1852 / 3600)},
    "Pa": {"Pa": Unit(), "hPa": Unit(100.0), "mbar": Unit(100.0), "kPa": Unit(1e3)},
    "mm/h": {
        "mm/h": Unit(),
        "mm": Unit(is_amount=True),
        "m": Unit(1e3, is_amount=True),
        "inch": Unit(25.4, is_amount=True),
    },
    "m": {
        "m": Unit(),
        "cm": Unit(0.01),
        "mm": Unit(1e-3),
        "inch": Unit(0.0254),
        "ft": Unit(0.3048),
    },
    "kg/m²": {"kg/m2": Unit(), "g/m2": Unit(1e-3)},
}
_SYNONYMS = {
    "mp/h": "mph",
    "kt": "kn",
    "knots": "kn",
    "in": "inch",
    "percent": "%",
    "0-1": "fraction",
    **dict.fromkeys(("watt", "watts"), "w"),
    **dict.fromkeys(("wsec", "wattseconds", "watt-seconds", "joule", "joules"), "ws"),
}


def watts_of(unit: Unit) -> float:
    """The unit of power that goes with one of power or energy, in W: 1000 for kW, kWh and kJ."""
    by_seconds = {_POWER[name]: watts for name, watts in _ENERGY_BY_SECONDS.items()}
    return by_seconds.get(unit, max(unit.factor, 1.0))


def units_of(variable: str) -> Mapping[str, Unit]:
    """The units that a variable may come in. An extra input has none, and is taken as it is."""
    if variable in POWER_VARIABLES:
        return _POWER
    return _BY_OUR_UNIT.get(WEATHER_UNITS.get(variable, ""), {})


def find_unit(variable: str, spelling: str) -> Unit | None:
    """The unit that a spelling stands for, if the variable can have it.

    >>> find_unit("ghi", "kW m-2")
    Unit(factor=1000.0, offset=0.0, is_amount=False)
    """
    plain = unicodedata.normalize("NFKC", spelling).lower()
    plain = re.sub(r"[°^*·⋅]|deg(rees?)?", "", plain)
    plain = re.sub(r"[ .]?(c?m|s|h)[-−]([12])$", r"/\1\2", plain).replace(" ", "")
    plain = re.sub(r"(/[a-z]+)1$", r"\1", plain)
    units = {name.lower(): unit for name, unit in units_of(variable).items()}
    return units.get(_SYNONYMS.get(plain, plain))
