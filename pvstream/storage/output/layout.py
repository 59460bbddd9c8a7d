"""The names in an output folder, and the metadata that every file of a day carries."""

import datetime as dt
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from pvstream.base.days import Day
from pvstream.base.records import Forecast
from pvstream.storage.output.errors import OutputError

FORMAT_VERSION = 1

LATEST = "latest"
UPDATES = "forecasts"
WITHDRAWN = "withdrawn"
TRAJECTORIES = "trajectories.arrow"
QUANTILES = "quantiles.arrow"
ENVELOPE = "envelope.arrow"
REDUCED = "reduced.arrow"
DAY_FILES = (TRAJECTORIES, QUANTILES, ENVELOPE, REDUCED)


def date_named(name: str) -> dt.date | None:
    """The date of a day's folder, or None for any other name."""
    try:
        date = dt.date.fromisoformat(name)
    except ValueError:
        return None
    return date if date.isoformat() == name else None


def origin_name(origin: dt.datetime) -> str:
    """The name of an update's folder.

    >>> origin_name(dt.datetime(2024, 6, 13, 8, tzinfo=dt.UTC))
    '20240613T0800Z'
    """
    return origin.astimezone(dt.UTC).strftime("%Y%m%dT%H%MZ")


def origin_named(name: str) -> dt.datetime | None:
    """The origin of an update's folder, or None for any other name."""
    try:
        return dt.datetime.fromisoformat(name) if re.fullmatch(r"\d{8}T\d{4}Z", name) else None
    except ValueError:
        return None


def published_origins(updates: Path) -> list[dt.datetime]:
    """The origins in the folder of updates, oldest first."""
    paths = updates.iterdir() if updates.is_dir() else ()
    return sorted(origin for path in paths if (origin := origin_named(path.name)))


def latest_origin(updates: Path) -> dt.datetime | None:
    """The origin that `latest` points at, if there is such a link and such an update."""
    link = updates / LATEST
    return origin_named(link.readlink().name) if link.is_symlink() and link.exists() else None


def published_dates(folder: Path) -> list[dt.date]:
    """The days in an output folder, oldest first."""
    return sorted(date for path in folder.iterdir() if (date := date_named(path.name)))


def is_published(folder: Path, date: dt.date) -> bool:
    """Whether a day has the files that every day has."""
    names = TRAJECTORIES, QUANTILES, ENVELOPE
    return all((folder / date.isoformat() / name).exists() for name in names)


def latest_date(folder: Path) -> dt.date | None:
    """The day that `latest` points at, if there is such a link and such a day."""
    link = folder / LATEST
    return date_named(link.readlink().name) if link.is_symlink() and link.exists() else None


@dataclass(frozen=True)
class Header:
    """What the schema metadata says of a day. `capacities` is in the order of the sites."""

    day: Day
    capacities: Mapping[str, float]
    seed: int
    revision: int
    last_learned: dt.date | None
    weather_issued: dt.datetime | None
    fallback_sites: tuple[str, ...]
    origin: dt.datetime | None = None
    fallback_days: Mapping[dt.date, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, forecast: Forecast) -> Self:
        """The header of a forecast."""
        return cls(
            forecast.day,
            dict(zip(forecast.sites, forecast.capacities.tolist(), strict=True)),
            forecast.seed,
            forecast.revision,
            forecast.last_learned,
            forecast.weather_issued,
            forecast.fallback_sites,
            forecast.origin,
            forecast.fallback_days,
        )

    def encode(self) -> dict[str, str]:
        """As schema metadata. Nothing in it depends on when it is written."""
        of_update = {}
        if self.origin:
            by_day = {date.isoformat(): sites for date, sites in self.fallback_days.items()}
            of_update["origin"] = _utc_text(self.origin)
            of_update["fallback_days"] = json.dumps(by_day, ensure_ascii=False)
        return {
            "format_version": str(FORMAT_VERSION),
            "day": self.day.date.isoformat(),
            "start": _utc_text(self.day.start),
            "end": _utc_text(self.day.end),
            "step_seconds": str(self.day.step_s),
            "timezone": self.day.timezone,
            "capacities": json.dumps(self.capacities, ensure_ascii=False),
            "seed": str(self.seed),
            "revision": str(self.revision),
            "last_learned": self.last_learned.isoformat() if self.last_learned else "",
            "weather_issued": _utc_text(self.weather_issued) if self.weather_issued else "",
            "fallback_sites": json.dumps(self.fallback_sites, ensure_ascii=False),
        } | of_update

    @classmethod
    def decode(cls, metadata: Mapping[bytes, bytes] | None, path: Path) -> Self:
        """From the schema metadata of the file at `path`. Unknown keys are ignored."""
        try:
            text = {key.decode(): value.decode() for key, value in (metadata or {}).items()}
            if (version := int(text["format_version"])) > FORMAT_VERSION:
                raise OutputError(
                    f"{path}: format version {version} is newer than version {FORMAT_VERSION}, "
                    "which this pvstream reads; upgrade pvstream"
                )
            day = Day(
                dt.date.fromisoformat(text["day"]),
                dt.datetime.fromisoformat(text["start"]),
                dt.datetime.fromisoformat(text["end"]),
                dt.timedelta(seconds=int(text["step_seconds"])),
                text["timezone"],
            )
            capacities = json.loads(text["capacities"])
            if not (isinstance(capacities, dict) and capacities and day.step and day.steps > 0):
                raise ValueError("it gives no sites or no steps")
            learned, issued = text["last_learned"], text["weather_issued"]
            by_day = dict(json.loads(text.get("fallback_days", "{}")))
            return cls(
                day,
                capacities,
                int(text["seed"]),
                int(text["revision"]),
                dt.date.fromisoformat(learned) if learned else None,
                dt.datetime.fromisoformat(issued) if issued else None,
                tuple(json.loads(text["fallback_sites"])),
                dt.datetime.fromisoformat(text["origin"]) if "origin" in text else None,
                {dt.date.fromisoformat(date): tuple(sites) for date, sites in by_day.items()},
            )
        except KeyError as key:
            raise OutputError(
                f"{path}: not a pvstream forecast: no {key} in its metadata"
            ) from None
        except (TypeError, ValueError) as error:
            raise OutputError(f"{path}: its metadata is damaged: {error}") from None


def _utc_text(moment: dt.datetime) -> str:
    return moment.astimezone(dt.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
