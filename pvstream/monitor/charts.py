"""The control charts: each statistic, the change that raises an alarm, and its message."""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from math import exp, inf


class Statistic(enum.IntEnum):
    """A daily series for each site, measured from its reference."""

    YIELD = 0
    METER_LAG = 1
    WEATHER_LAG = 2
    FEED_CORRELATION = 3
    SKILL = 4
    PEERS = 5
    OFF = 6
    MISSES = 7
    ABOVE = 8


# These come first, and have a reference learned from the site's own past.
LEARNED_STATISTICS = Statistic.SKILL + 1
MODEL_STATISTICS = (Statistic.SKILL, Statistic.MISSES, Statistic.ABOVE)
_OF_POWER = (Statistic.YIELD, Statistic.PEERS, Statistic.FEED_CORRELATION, *MODEL_STATISTICS)
NOMINAL_MISSES, NOMINAL_ABOVE = 0.2, 0.5


@dataclass(frozen=True)
class ControlChart:
    """A one-sided test for a change of one statistic.

    A day adds to the CUSUM by how much it is worse than `allowance`, at most `cap`, in units of
    the statistic's spread. An alarm is raised at `threshold`, and cleared when a CUSUM of the
    recovery reaches `clearing` times that. Skill's alarm is raised by the Page-Hinkley test, at
    the same `threshold`.
    """

    name: str
    kind: str
    statistic: Statistic
    sign: int
    """The direction that is worse."""
    allowance: float
    cap: float
    min_spread: float
    threshold: float
    unit: str
    size: Callable[[float], float]
    """From the change of the statistic to the size that the operator is given."""
    message: str
    """What it looks like, and what to check."""
    explains: tuple[Statistic, ...] = ()
    """Other statistics that this fault moves, and that raise no alarm of their own meanwhile."""
    clearing: float = 1.0
    expires_after_days: float = inf


def _loss(name: str, statistic: Statistic, basis: str, *explains: Statistic) -> ControlChart:
    return ControlChart(
        name,
        "loss",
        statistic,
        sign=-1,
        allowance=0.1,
        cap=0.1,
        min_spread=0.045,
        threshold=5.25,
        unit="%",
        size=lambda log_ratio: 100 * (1 - exp(log_ratio)),
        message="producing {size:.0f}% less than before"
        + basis
        + "{doubt}; check strings, inverters, dirt, shade and export limits",
        explains=(*explains, *MODEL_STATISTICS),
        clearing=0.8,
    )


def _clock(name: str, statistic: Statistic, sign: int, message: str) -> ControlChart:
    return ControlChart(
        f"{name}-{'late' if sign > 0 else 'early'}",
        "clock",
        statistic,
        sign,
        allowance=0.5,
        cap=0.3,
        min_spread=0.2,
        threshold=4.7,
        unit="min",
        size=lambda hours: 60 * hours,
        message=message.format("{size:.0f} min " + ("late" if sign > 0 else "early")),
        explains=_OF_POWER,
    )


def _calibration(
    name: str, statistic: Statistic, sign: int, allowance: float, message: str
) -> ControlChart:
    nominal = NOMINAL_MISSES if statistic is Statistic.MISSES else NOMINAL_ABOVE
    return ControlChart(
        name,
        "calibration",
        statistic,
        sign,
        allowance=allowance,
        cap=0.25,
        min_spread=0.25,
        threshold=11.0,
        unit="%",
        size=lambda change: 100 * (nominal + change),
        message=f"{{size:.0f}}% of measurements are {message}, where {nominal:.0%} should be; "
        "look at the report's reliability plot",
        explains=(Statistic.MISSES, Statistic.ABOVE),
        clearing=0.3,
    )


_METER = "measurements are stamped {} against the sun; check the logger's clock and time zone"
_FEED = "the weather is stamped {} against the sun; check the feed's time zone and label"
_WEATHER_EXPIRY_DAYS = 90
# For a loss that no neighbour under the same sky bears out.
PLANT_OR_SKY = " (the plant or the sky: lasting haze would look the same)"

# Causes come before the symptoms that they explain.
CHARTS = (
    *(_clock("meter", Statistic.METER_LAG, sign, _METER) for sign in (1, -1)),
    *(_clock("feed", Statistic.WEATHER_LAG, sign, _FEED) for sign in (1, -1)),
    ControlChart(
        "outage",
        "loss",
        Statistic.OFF,
        sign=1,
        allowance=0.15,
        cap=0.6,
        min_spread=0.6,
        threshold=1.5,
        unit="%",
        size=lambda share: 100 * share,
        message="nothing is produced for {size:.0f}% of the daylight: an outage, or snow; "
        "check the inverters and the meter",
        explains=_OF_POWER,
        clearing=0.2,
    ),
    _loss("peers", Statistic.PEERS, ", compared with its neighbours", Statistic.YIELD),
    _loss("yield", Statistic.YIELD, " on days forecast to be clear"),
    ControlChart(
        "tracking",
        "weather",
        Statistic.FEED_CORRELATION,
        sign=-1,
        allowance=0.5,
        cap=0.8,
        min_spread=0.5,
        threshold=4.8,
        unit="correlation",
        size=abs,
        message="the weather feed no longer foresees changes from day to day (correlation down "
        "by {size:.2f}); check whether it is stale, frozen or for another place",
        explains=(Statistic.YIELD, *MODEL_STATISTICS),
        expires_after_days=_WEATHER_EXPIRY_DAYS,
    ),
    ControlChart(
        "skill",
        "weather",
        Statistic.SKILL,
        sign=-1,
        allowance=0.22,
        cap=0.2,
        min_spread=0.2,
        threshold=10.0,
        unit="%",
        size=lambda change: 100 * (exp(-2 * change) - 1),
        message="CRPS is about {size:.0f}% higher than before, relative to climatology's; "
        "check whether the weather feed has got worse",
        clearing=0.4,
        expires_after_days=_WEATHER_EXPIRY_DAYS,
    ),
    _calibration("narrow", Statistic.MISSES, 1, 0.17, "outside the 80% band"),
    _calibration("wide", Statistic.MISSES, -1, 0.1, "outside the 80% band"),
    _calibration("low", Statistic.ABOVE, 1, 0.22, "above the median"),
    _calibration("high", Statistic.ABOVE, -1, 0.22, "above the median"),
)
