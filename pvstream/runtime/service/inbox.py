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
from pvstream.runtime.service.completeness import (
    Completeness,
    check_completeness,
    has_temporary_name,
)

log = logging.getLogger(__name__)

_REASON_ENDING = ".reason.txt"
_INCOMPLETE_WAIT_S = 600
_UNCERTAIN_QUIET_FACTOR = 5
_BURST_QUIET_FACTOR = 3
_LONGEST_NAME_BYTES = 200


@dataclass(eq=False)
class InboxFile:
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
        self._known: dict[Path, InboxFile] = {}
        self._ignored: set[Path] = {self.rejected}
        self.is_receiving = False
        """Whether the last scan left files that are just being delivered."""
        self.settling_s = 0.0
        """How soon all files that look whole will be handed out, if nothing touches them."""
        self.failure: OSError | None = None
        """Why the last scan could not list the folder. That must not hold up a fallback."""

    def scan(self, gather: bool = True) -> list[InboxFile]:
        """The files to read now. With `gather`, a burst gets a few seconds to come in whole."""
        started_s = time.monotonic()
        try:
            entries, self.failure = self._list(), None
        except OSError as error:
            if self.failure is None:
                log.error("the inbox cannot be read: %s", error)
            entries, self.failure = [], error
        # Measured from before the listing, so that no file it missed can be older than one ready.
        self.settling_s, self.is_receiving, ready = 0.0, False, []
        for entry in entries:
            age_s = entry.age_s(entry.status.st_ctime) - (time.monotonic() - started_s)
            if entry.completeness is Completeness.OPEN:
                self.is_receiving |= age_s < _INCOMPLETE_WAIT_S
            elif (
                entry.completeness is Completeness.TRUNCATED
                and entry.age_s(entry.status.st_mtime) < _INCOMPLETE_WAIT_S
            ):
                self.is_receiving |= age_s < self._quiet_s
            else:
                quiet_s = self._quiet_s * (
                    1 if entry.completeness is Completeness.COMPLETE else _UNCERTAIN_QUIET_FACTOR
                )
                self.settling_s = max(self.settling_s, quiet_s - max(age_s, 0))
                # A correction must not overtake the file that it corrects.
                if not self.settling_s:
                    ready.append(entry)
        self.is_receiving |= self.settling_s > 0
        oldest_s = max((entry.age_s(entry.status.st_ctime) for entry in ready), default=0)
        is_gathering = self.is_receiving and oldest_s < _BURST_QUIET_FACTOR * self._quiet_s
        return [] if gather and is_gathering else ready

    def remove(self, entry: InboxFile) -> None:
        """Delete a file that is archived, but never a newer one that has just taken its name."""
        held = self._leaving / entry.path.name
        with _moving(entry):
            try:
                self._leaving.mkdir(exist_ok=True)
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                    raise
                # Only deleting makes room, so the instant's risk of a newer file has to be run.
                held = entry.path
            if entry.is_unchanged() and not held.exists():
                entry.path.rename(held)
            if entry.is_unchanged(held):
                held.unlink()
        with suppress(OSError):
            self._leaving.rmdir()

    def reject(self, entry: InboxFile, reason: str, now: dt.datetime) -> None:
        """Move a file aside, with the reason beside it."""
        name = os.fsdecode(os.fsencode(entry.path.name)[-_LONGEST_NAME_BYTES:])
        target, copies = self.rejected / name, 1
        while os.path.lexists(target):
            copies += 1
            target = self.rejected / f"{name}.{copies}"
        note = target.with_name(target.name + _REASON_ENDING)
        with _moving(entry):
            self.rejected.mkdir(exist_ok=True)
            with atomic.replacing(note) as file:
                file.write(f"{reason}\n".encode(errors="backslashreplace"))
            os.utime(note, (now.timestamp(), now.timestamp()))
            entry.path.rename(target)
        log.error("rejected to %s: %s", target, reason)

    @property
    def stuck(self) -> list[Path]:
        """The files that have been dealt with, but cannot be removed."""
        return sorted(path for path, entry in self._known.items() if entry.is_stuck)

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

    def _list(self) -> list[InboxFile]:
        self.folder.mkdir(parents=True, exist_ok=True)
        paths = [*self._leaving.glob("*"), *self.folder.iterdir()]
        known, self._known = self._known, {}
        for path in paths:
            with suppress(FileNotFoundError):
                if not has_temporary_name(path.name):
                    self._look_at(path, known.get(path))
        waiting = [entry for entry in self._known.values() if not entry.is_stuck]
        return sorted(waiting, key=lambda a: (a.status.st_mtime_ns, a.path.name))

    def _look_at(self, path: Path, entry: InboxFile | None) -> None:
        status = path.lstat()
        if stat.S_ISDIR(status.st_mode):
            if path not in self._ignored:
                log.warning("%s is a folder, and only files directly in the inbox are read", path)
            self._ignored.add(path)
            return
        if entry is None or _version(entry.status) != _version(status):
            entry = InboxFile(path, status, time.monotonic())
        if entry.completeness is not Completeness.TRUNCATED:
            entry.completeness = (
                check_completeness(path) if stat.S_ISREG(status.st_mode) else Completeness.COMPLETE
            )
        self._known[path] = entry


@contextmanager
def _moving(entry: InboxFile) -> Iterator[None]:
    """A file that cannot be moved must not be read over and over, or stop the rest."""
    try:
        yield
    except FileNotFoundError:
        pass
    except OSError as error:
        entry.is_stuck = True
        log.error("%s cannot be removed from the inbox: %s", entry.path, error.strerror)


def _version(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns
