"""What has been asked of Open-Meteo lately. It is kept on disk so that restarts ask no more."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pvstream.base.atomic import replacing
from pvstream.base.days import SECONDS_PER_DAY

_log = logging.getLogger(__name__)

_BACK_OFF_S = (2, 8, 30, 120, 300, 600, 1800)


class CallLog(BaseModel):
    """The requests of the last 24 hours to one endpoint. Times are Unix seconds."""

    model_config = ConfigDict(allow_inf_nan=False)

    endpoint: str
    calls: list[tuple[float, int]] = []
    """When each request was made, and for how many locations."""
    delivered: set[str] = set()
    """Fingerprints of the requests whose weather has reached the inbox."""
    last_tried: str = ""
    failures: int = Field(0, ge=0)
    paused_at_s: float = 0.0
    pause_s: float = 0.0
    problem: str | None = None

    @classmethod
    def load(cls, path: Path, endpoint: str) -> Self:
        """The stored call log, or an empty one if it is missing, damaged or of another endpoint."""
        try:
            stored = cls.model_validate_json(path.read_bytes())
            if stored.endpoint == endpoint:
                return stored
        except FileNotFoundError:
            pass
        except (OSError, ValidationError):
            _log.warning("%s cannot be read; Open-Meteo calls are counted afresh", path)
        return cls(endpoint=endpoint)

    def save(self, path: Path) -> None:
        """Write the call log in one step."""
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(self.model_dump_json().encode())

    def advance(self, now_s: float) -> None:
        """Forget old calls. After the clock is set back, later ones count as made just now."""
        self.paused_at_s = min(self.paused_at_s, now_s)
        self.calls = [
            (min(at_s, now_s), count)
            for at_s, count in self.calls
            if at_s > now_s - SECONDS_PER_DAY
        ]

    @property
    def retry_at_s(self) -> float:
        """When the back-off ends."""
        return self.paused_at_s + self.pause_s

    def allowed_at_s(self, locations: int, limits: Mapping[int, int]) -> float:
        """When `locations` more calls fit every limit, given as calls by window in seconds."""
        earliest_s = 0.0
        for window_s, limit in limits.items():
            total = locations
            for at_s, count in reversed(self.calls):
                total += count
                if total > limit:
                    earliest_s = max(earliest_s, at_s + window_s)
                    break
        return earliest_s

    def begin(self, fingerprint: str, locations: int, now_s: float) -> None:
        """Count a request as made and failed, which holds if the process dies during it."""
        self.calls.append((now_s, locations))
        self.last_tried = fingerprint
        self.paused_at_s = now_s
        self.pause_s = _BACK_OFF_S[min(self.failures, len(_BACK_OFF_S) - 1)]
        self.failures += 1

    def end(self, now_s: float, asked_pause_s: float) -> None:
        """The request is over. The server may have counted it as late as now."""
        self.calls[-1] = (now_s, self.calls[-1][1])
        self.paused_at_s = now_s
        self.pause_s = max(self.pause_s, asked_pause_s)

    def succeed(self) -> None:
        """The last request's weather is in the inbox."""
        self.delivered.add(self.last_tried)
        self.failures, self.pause_s = 0, 0.0
