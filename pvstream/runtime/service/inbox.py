"""The folder into which weather and measurements are dropped."""

import datetime as dt
import errno
import logging
import os
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from pvstream.base import atomic
from pvstream.runtime.service.completeness import Completeness, examine, has_temporary_name

log = logging.getLogger(__name__)

_REASON_ENDING = ".reason.txt"
_CUT_WAIT_S = 600
_DOUBT_FACTOR = 5
_GATHERING_FACTOR = 3
_LONGEST_NAME_BYTES = 200


@dataclass(eq=False)
class Arrival:
    """One version of one file."""

    path: Path
    status: os.stat_result
    seen_s: float
    completeness: Completeness = Completeness.OPEN
    is_stuck: bool = False
    """It has been dealt with, but cannot be removed."""

    def is_unchanged(self, path: Path | None = None) -> bool:
        """Whether this very version is still there, or else at `path`."""
        try:
            return _version((path or self.path).lstat()) == _version(self.status)
        except FileNotFoundError:
            return False

    def age_s(self, stamp_s: float) -> float:
        """The time since one of its stamps. A file server's clock may be ahead of ours."""
        return max(time.time() - stamp_s, time.monotonic() - self.seen_s)


class Inbox:
    """Hands out whole files, oldest first. `quiet_s` is how long one must lie still."""

    def __init__(self, folder: Path, quiet_s: float = 2.0) -> None:
        self.folder, self._quiet_s = folder, quiet_s
        self.rejected = folder / "rejected"
        self._leaving = folder / ".leaving"
        self._known: dict[Path, Arrival] = {}
        self._ignored: set[Path] = {self.rejected}
        self.is_filling = False
        """Whether the last scan left files that are just being delivered."""
        self.settling_s = 0.0
        """How soon all files that look whole will be handed out, if nothing touches them."""
        self.failure: OSError | None = None
        """Why the last scan could not list the folder. That must not hold up a fallback."""

    def scan(self, gather: bool = True) -> list[Arrival]:
        """The files to read now. With `gather`, a burst gets a few seconds to come in whole."""
        started_s = time.monotonic()
        try:
            arrivals, self.failure = self._list(), None
        except OSError as error:
            if self.failure is None:
                log.error("the inbox cannot be read: %s", error)
            arrivals, self.failure = [], error
        # Measured from before the listing, so that no file it missed can be older than one ready.
        self.settling_s, self.is_filling, ready = 0.0, False, []
        for arrival in arrivals:
            age_s = arrival.age_s(arrival.status.st_ctime) - (time.monotonic() - started_s)
            if arrival.completeness is Completeness.OPEN:
                self.is_filling |= age_s < _CUT_WAIT_S
            elif (
                arrival.completeness is Completeness.CUT
                and arrival.age_s(arrival.status.st_mtime) < _CUT_WAIT_S
            ):
                self.is_filling |= age_s < self._quiet_s
            else:
                quiet_s = self._quiet_s * (
                    1 if arrival.completeness is Completeness.WHOLE else _DOUBT_FACTOR
                )
                self.settling_s = max(self.settling_s, quiet_s - max(age_s, 0))
                # A correction must not overtake the file that it corrects.
                if not self.settling_s:
                    ready.append(arrival)
        self.is_filling |= self.settling_s > 0
        oldest_s = max((arrival.age_s(arrival.status.st_ctime) for arrival in ready), default=0)
        is_gathering = self.is_filling and oldest_s < _GATHERING_FACTOR * self._quiet_s
        return [] if gather and is_gathering else ready

    def remove(self, arrival: Arrival) -> None:
        """Delete a file that is archived, but never a newer one that has just taken its name."""
        held = self._leaving / arrival.path.name
        with _moving(arrival):
            try:
                self._leaving.mkdir(exist_ok=True)
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                    raise
                # Only deleting makes room, so the instant's risk of a newer file has to be run.
                held = arrival.path
            if arrival.is_unchanged() and not held.exists():
                arrival.path.rename(held)
            if arrival.is_unchanged(held):
                held.unlink()
        with suppress(OSError):
            self._leaving.rmdir()

    def reject(self, arrival: Arrival, reason: str, now: dt.datetime) -> None:
        """Move a file aside, with the reason beside it."""
        name = os.fsdecode(os.fsencode(arrival.path.name)[-_LONGEST_NAME_BYTES:])
        target, copies = self.rejected / name, 1
        while os.path.lexists(target):
            copies += 1
            target = self.rejected / f"{name}.{copies}"
        note = target.with_name(target.name + _REASON_ENDING)
        with _moving(arrival):
            self.rejected.mkdir(exist_ok=True)
            with atomic.replacing(note) as file:
                file.write(f"{reason}\n".encode(errors="backslashreplace"))
            os.utime(note, (now.timestamp(), now.timestamp()))
            arrival.path.rename(target)
        log.error("rejected to %s: %s", target, reason)

    @property
    def stuck(self) -> list[Path]:
        """The files that have been dealt with, but cannot be removed."""
        return sorted(path for path, arrival in self._known.items() if arrival.is_stuck)

    def rejections(self, since: dt.datetime) -> list[Path]:
        """The files that were moved aside since then and still lie there, oldest first."""
        found = sorted(self._rejections())
        return [
            file for at_s, file, _ in found if at_s >= since.timestamp() and os.path.lexists(file)
        ]

    def prune(self, before: dt.datetime) -> None:
        """Delete the files that were rejected before then."""
        for at_s, file, note in self._rejections():
            if at_s < before.timestamp():
                file.unlink(missing_ok=True)
                note.unlink(missing_ok=True)

    def _rejections(self) -> list[tuple[float, Path, Path]]:
        found = []
        with suppress(OSError):
            for note in self.rejected.glob(f"?*{_REASON_ENDING}"):
                with suppress(FileNotFoundError):
                    file = note.with_name(note.name.removesuffix(_REASON_ENDING))
                    found.append((note.lstat().st_mtime, file, note))
        return found

    def _list(self) -> list[Arrival]:
        self.folder.mkdir(parents=True, exist_ok=True)
        paths = [*self._leaving.glob("*"), *self.folder.iterdir()]
        known, self._known = self._known, {}
        for path in paths:
            with suppress(FileNotFoundError):
                if not has_temporary_name(path.name):
                    self._look_at(path, known.get(path))
        waiting = [arrival for arrival in self._known.values() if not arrival.is_stuck]
        return sorted(waiting, key=lambda a: (a.status.st_mtime_ns, a.path.name))

    def _look_at(self, path: Path, arrival: Arrival | None) -> None:
        status = path.lstat()
        if stat.S_ISDIR(status.st_mode):
            if path not in self._ignored:
                log.warning("%s is a folder, and only files directly in the inbox are read", path)
            self._ignored.add(path)
            return
        if arrival is None or _version(arrival.status) != _version(status):
            arrival = Arrival(path, status, time.monotonic())
        if arrival.completeness is not Completeness.CUT:
            arrival.completeness = (
                examine(path) if stat.S_ISREG(status.st_mode) else Completeness.WHOLE
            )
        self._known[path] = arrival


@contextmanager
def _moving(arrival: Arrival) -> Iterator[None]:
    """A file that cannot be moved must not be read over and over, or stop the rest."""
    try:
        yield
    except FileNotFoundError:
        pass
    except OSError as error:
        arrival.is_stuck = True
        log.error("%s cannot be removed from the inbox: %s", arrival.path, error.strerror)


def _version(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns
