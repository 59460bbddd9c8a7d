"""The two newest snapshots in a state folder: one writer, and any number of readers."""

import fcntl
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pvstream.base import atomic
from pvstream.base.errors import StateError
from pvstream.storage.state.snapshot import (
    DamagedSnapshot,
    Snapshot,
    read_from,
    read_piece_names,
    read_snapshot,
    read_summary_only,
    write_snapshot,
)

if TYPE_CHECKING:
    from pvstream.storage.state.pieces import Pieces

CURRENT = "state.sqlite"
PREVIOUS = "previous.sqlite"
DAMAGED = "damaged.sqlite"

_Read = TypeVar("_Read")


def read_summary(folder: Path) -> dict[str, Any]:
    """Freshness, scores, alarms and notices, as last saved. Takes no lock and needs no NumPy."""
    summary, recovery = _read_newest(folder, read_summary_only)
    if summary is None:
        raise _no_state(folder)
    if recovery:
        summary["notices"].append(recovery)
    return summary


def read_state(folder: Path) -> tuple[Snapshot, str | None]:
    """The newest good snapshot, and what was wrong if that is the older copy. Takes no lock."""
    snapshot, recovery = _read_newest(folder, read_snapshot)
    if snapshot is None:
        raise _no_state(folder)
    return snapshot, recovery


def back_up(folder: Path, target: Path) -> str | None:
    """Copy the newest good snapshot, and say what was wrong if that is the older one."""
    place = Path(os.path.realpath(target))
    live = [Path(os.path.realpath(folder / name)) for name in ("", CURRENT, PREVIOUS)]
    if any(place.is_relative_to(path) for path in live):
        raise StateError(f"{target}: a backup must lie outside the live state in {folder}")
    if not place.parent.is_dir():
        raise StateError(f"{target}: there is no folder {place.parent}")
    if target.exists() and not target.is_file():
        raise StateError(f"{target}: a backup is one ordinary file, and this is something else")
    # Under a snapshot's own name, it could be the live state of another service.
    with locked(place.parent) if place.name in (CURRENT, PREVIOUS) else nullcontext():
        copied, recovery = _read_newest(folder, lambda path: _copy_verified(path, place))
    if copied is None:
        raise _no_state(folder)
    with atomic.blamed_on(target):
        atomic.sync_folder(place.parent)
    return recovery


def _copy_verified(snapshot: Path, target: Path) -> Path:
    is_manifest = bool(read_piece_names(snapshot))
    # A commit only renames, so the open file stays one whole snapshot.
    with snapshot.open("rb") as source, atomic.staging(target) as staged:
        with atomic.new_file(staged, durable=False) as file:
            mode = os.fstat(source.fileno()).st_mode & 0o666
            _set_mode(staged, mode | 0o600)
            if not is_manifest:
                shutil.copyfileobj(source, file)
        if is_manifest:
            write_snapshot(read_snapshot(snapshot), staged)
        _set_mode(staged, mode)
        try:
            read_snapshot(staged)
        except StateError as error:
            raise type(error)(str(error).replace(str(staged), str(snapshot))) from error
    return target


def _set_mode(path: Path, mode: int) -> None:
    # Some file systems have no modes.
    with suppress(PermissionError):
        path.chmod(mode)


class Store:
    """A state folder that this process may write to. Get one from `locked`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._locked = folder.stat()
        self._current_is_damaged = False

    @cached_property
    def pieces(self) -> "Pieces":
        """Where the large arrays lie until a commit, and after it if they stay beside."""
        from pvstream.storage.state.pieces import Pieces

        pieces = Pieces(self.folder)
        pieces.sweep()
        return pieces

    def check_in_place(self) -> None:
        """Raise if the folder's name no longer leads to the folder that was locked."""
        if not (self.folder.exists() and os.path.samestat(self.folder.stat(), self._locked)):
            raise StateError(
                f"{self.folder}: the state folder was removed or replaced while in use"
            )

    def load(self) -> tuple[Snapshot | None, str | None]:
        """As `read_state`, but an empty folder gives None. Changes nothing."""
        self.pieces.sound.clear()
        snapshot, recovery = _read_newest(self.folder, lambda at: read_snapshot(at, self.pieces))
        self._current_is_damaged = recovery is not None
        return snapshot, recovery

    def commit(self, snapshot: Snapshot, beside: bool = False) -> None:
        """Make a snapshot the current one, durably, and keep the one before.

        With `beside`, its large arrays stay outside it, and only the new ones are written.
        """
        current = self.folder / CURRENT
        atomic.sweep(self.folder)
        with atomic.staging(current, before_swap=lambda: self._keep(current)) as staged:
            written = write_snapshot(snapshot, staged, self.pieces if beside else None)
        self._current_is_damaged = False
        with atomic.blamed_on(current):
            atomic.sync_folder(self.folder)
        read_from(current, written)
        # Without a last good copy that can be read, what it needs is not known.
        with suppress(DamagedSnapshot):
            previous = self.folder / PREVIOUS
            needed = read_piece_names(previous) if previous.exists() else set()
            self.pieces.delete_others(written.pieces | needed)

    def _keep(self, current: Path) -> None:
        if not current.exists():
            return
        # A second link leaves readers no moment without a current snapshot.
        link = atomic.scratch_path(self.folder)
        try:
            link.hardlink_to(current)
        except OSError:
            link = current
        link.replace(self.folder / (DAMAGED if self._current_is_damaged else PREVIOUS))


@contextmanager
def locked(folder: Path) -> Iterator[Store]:
    """Be the one writer of a state folder. A folder made here is removed if it stays empty."""
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    if not made and not folder.is_dir():
        raise StateError(f"{folder}: the state must be a folder, and this is a file")
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise StateError(
            f"{folder}: another pvstream process is already writing to this state; "
            "stop it, or give this one another --state"
        ) from None
    store = Store(folder)
    try:
        yield store
    finally:
        if "pieces" in vars(store):
            store.pieces.sweep()
        with suppress(OSError):
            for path in made:
                path.rmdir()
        os.close(descriptor)


def _read_newest(folder: Path, read: Callable[[Path], _Read]) -> tuple[_Read | None, str | None]:
    faults = []
    for path in folder / CURRENT, folder / PREVIOUS:
        try:
            found = read(path)
        except FileNotFoundError:
            faults.append(f"{path} is missing")
        except DamagedSnapshot as error:
            faults.append(str(error))
        else:
            return found, f"{faults[0]}; fell back to the last good copy" if faults else None
    if all(fault.endswith("is missing") for fault in faults):
        return None, None
    raise StateError(
        f"{' and '.join(faults)}. Restore the folder from a backup, or move it away and replay "
        "your history into a new one"
    )


def _no_state(folder: Path) -> StateError:
    return StateError(f"{folder}: no state here yet; `pvstream replay` or `pvstream run` makes one")
