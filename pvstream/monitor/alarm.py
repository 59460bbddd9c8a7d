"""An alarm, as the operator sees it."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

KINDS = ("loss", "clock", "weather", "calibration", "stale")
OR_ACCEPT = ", or accept it with `pvstream ack`"
# By cause and site, a key that lasts as long as the fault.
Alarms: TypeAlias = dict[tuple[str, str | None], "Alarm"]


@dataclass(frozen=True)
class Alarm:
    """Something that has got worse at a site, or across the fleet if `site` is None.

    `since` is the day on which it seems to have begun. `raised` and `cleared` are the newest
    days known when it was noticed and when it was over. `size` is in `unit`. An alarm that was
    accepted as normal has the user's name in `acknowledged_by`.
    """

    kind: str
    site: str | None
    since: dt.date
    raised: dt.date
    size: float
    unit: str
    message: str
    cleared: dt.date | None = None
    acknowledged_by: str | None = None

    def __str__(self) -> str:
        place = "the fleet" if self.site is None else f"site '{self.site}'"
        return f"{self.kind} at {place} since {self.since}: {self.message}"

    @property
    def symptom(self) -> str:
        """The message, without the advice that ends it."""
        return self.message.rpartition("; ")[0] or self.message

    @property
    def finding(self) -> str:
        """The alarm in words, without that advice."""
        return str(replace(self, message=self.symptom))

    @property
    def identity(self) -> tuple[str, str | None, str]:
        """What stays the same for as long as the alarm stands, as JSON values."""
        return self.kind, self.site, self.raised.isoformat()

    def as_json(self) -> dict[str, Any]:
        """The fields as JSON values, with days as YYYY-MM-DD."""
        return {
            name: value.isoformat() if isinstance(value, dt.date) else value
            for name, value in vars(self).items()
        }

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "Alarm":
        """The inverse of `as_json`."""
        days = ("since", "raised", "cleared")
        return cls(**{**fields, **{n: dt.date.fromisoformat(fields[n]) for n in days if fields[n]}})
