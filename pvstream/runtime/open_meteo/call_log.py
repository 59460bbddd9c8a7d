"""What has been asked of Open-Meteo lately. It is kept on disk so that restarts ask no more."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pvstream.base.atomic import replacing
from pvstream.base.days import SECONDS_PER_DAY

_log = logging.getLogger(__name__)

BACK_OFF_S = (2, 8, 30, 120, 300, 600, 1800)
_KEPT_S = 31 * SECONDS_PER_DAY


class Gap(BaseModel):
    """Sites for which a model's reply lacked weather in this round."""

    model_config = ConfigDict(allow_inf_nan=False)

    model: str
    sites: list[str]
    is_beyond_reach: bool
    """Whether the values only ended early or were absent, as beyond a model's range or area."""
    tries: int = Field(ge=0)
    tried_at_s: float

    @property
    def retry_at_s(self) -> float:
        """When to ask for these sites again."""
        return self.tried_at_s + (0, *BACK_OFF_S, 3600)[min(self.tries, len(BACK_OFF_S) + 1)]


class CallLog(BaseModel):
    """The requests of the last 31 days to one endpoint. Times are Unix seconds."""

    model_config = ConfigDict(allow_inf_nan=False)

    endpoint: str
    calls: list[tuple[float, float]] = []
    """When each request was made, and as how many calls it counts."""
    round_s: float = 0.0
    """The origin that the present round is for."""
    gaps: list[Gap] = []
    delivered: set[str] = set()
    """Fingerprints of the requests whose weather has reached the inbox."""
    last_tried: str = ""
    failures: int = Field(0, ge=0)
    paused_at_s: float = 0.0
    pause_s: float = 0.0
    asked_pause_s: float = 0.0
    """The part of the pause that the server asked for."""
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
        for gap in self.gaps:
            gap.tried_at_s = min(gap.tried_at_s, now_s)
        old: dict[float, tuple[float, float]] = {}
        for at_s, count in self.calls:
            # Beyond a day only the month's limit counts, so one entry for each day will do.
            if now_s - _KEPT_S < at_s <= now_s - SECONDS_PER_DAY:
                day = at_s // SECONDS_PER_DAY
                old[day] = at_s, count + old.get(day, (0, 0))[1]
        recent = [call for call in self.calls if call[0] > now_s - SECONDS_PER_DAY]
        self.calls = [*old.values(), *((min(at_s, now_s), count) for at_s, count in recent)]

    def start_round(self, round_s: float) -> None:
        """What kept failing in the last round must not delay this one."""
        if self.round_s and self.round_s != round_s:
            self.delivered, self.gaps = set(), []
            self.failures, self.pause_s = 0, self.asked_pause_s
        self.round_s = round_s

    @property
    def retry_at_s(self) -> float:
        """When the back-off ends."""
        return self.paused_at_s + self.pause_s

    def allowed_at_s(
        self, calls: float, limits: Mapping[int, float], others: Sequence[tuple[float, float]] = ()
    ) -> float:
        """When more calls fit every limit, given by window in seconds, beside those of `others`."""
        earliest_s, made = 0.0, sorted([*self.calls, *others], reverse=True)
        for window_s, limit in limits.items():
            total = calls
            for at_s, count in made:
                total += count
                if round(total, 6) > limit:
                    earliest_s = max(earliest_s, at_s + window_s)
                    break
        return earliest_s

    def begin(self, fingerprint: str, calls: float, now_s: float) -> None:
        """Count a request as made and failed, which holds if the process dies during it."""
        self.calls.append((now_s, calls))
        self.last_tried = fingerprint
        self.paused_at_s = now_s
        self.pause_s = BACK_OFF_S[min(self.failures, len(BACK_OFF_S) - 1)]
        self.failures += 1

    def end(self, now_s: float, asked_pause_s: float) -> None:
        """The request is over. The server may have counted it as late as now."""
        self.calls[-1] = (now_s, self.calls[-1][1])
        self.paused_at_s = now_s
        self.pause_s, self.asked_pause_s = max(self.pause_s, asked_pause_s), asked_pause_s

    def succeed(self) -> None:
        """The last request has been dealt with."""
        self.failures, self.pause_s, self.asked_pause_s = 0, 0.0, 0.0
