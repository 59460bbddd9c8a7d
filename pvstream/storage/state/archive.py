"""Every file accepted and every round of work begun, numbered in the order they happened.

A snapshot records the last number it covers. Going over the later entries again, after a kill or
a fall back to the older snapshot, repeats exactly what was done, and so publishes the same files.
"""

import datetime as dt
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from pvstream.base import atomic
from pvstream.base.errors import StateError

_ROUND_ENDING = ".json"


@dataclass(frozen=True)
class Round:
    """The conditions under which the daemon set out to do all that was due."""

    now: dt.datetime
    waits_for_weather: bool


class Archive:
    """`NUMBER.json` is a round, and `NUMBER/name` a file, whose name may give its site."""

    def __init__(self, state_folder: Path) -> None:
        self._folder = state_folder / "archive"
        self.newest = max(self._entries(), default=0)

    @contextmanager
    def staged(self, source: BinaryIO, name: str) -> Iterator[Path]:
        """A private copy of a file, which is deleted unless it is passed to `keep`."""
        self._make_folder()
        copy = atomic.scratch_path(self._folder) / name
        try:
            with atomic.blamed_on(self._folder):
                copy.parent.mkdir()
                with atomic.new_file(copy, durable=True) as file:
                    shutil.copyfileobj(source, file)
            yield copy
        finally:
            shutil.rmtree(copy.parent, ignore_errors=True)

    def keep(self, staged: Path, now: dt.datetime) -> int:
        """Give a staged file the next number, durably."""
        os.utime(staged.parent, (now.timestamp(), now.timestamp()))
        atomic.sync_folder(staged.parent)
        staged.parent.rename(self._folder / f"{self.newest + 1:09}")
        return self._count_entry()

    def begin(self, round_: Round) -> int:
        """Record a round, durably, before any of its work is done."""
        self._make_folder()
        fields = {"now": round_.now.isoformat(), "patient": round_.waits_for_weather}
        with atomic.replacing(self._folder / f"{self.newest + 1:09}{_ROUND_ENDING}") as file:
            file.write(json.dumps(fields).encode())
        return self._count_entry()

    def after(self, position: int) -> list[int]:
        """The numbers of the entries after `position`."""
        return sorted(number for number in self._entries() if number > position)

    def read(self, number: int) -> Path | Round:
        """The file or the round with this number."""
        path = self._folder / f"{number:09}"
        try:
            if path.is_dir():
                (file,) = path.iterdir()
                return file
            fields = json.loads(path.with_suffix(_ROUND_ENDING).read_bytes())
            return Round(dt.datetime.fromisoformat(fields["now"]), fields["patient"])
        except (ValueError, KeyError, TypeError) as error:
            raise StateError(f"entry {path} is damaged ({error})") from None

    def prune(self, position: int, before: dt.datetime | None) -> None:
        """Of the entries up to `position`, delete the rounds, and the files older than `before`."""
        for number, name in self._entries().items():
            if number <= position:
                path = self._folder / name
                is_round = name.endswith(_ROUND_ENDING)
                if is_round or (before and path.stat().st_mtime < before.timestamp()):
                    atomic.discard(path)
        if self._folder.is_dir():
            atomic.sweep(self._folder)

    def _make_folder(self) -> None:
        if not self._folder.is_dir():
            self._folder.mkdir()
            atomic.sync_folder(self._folder.parent)

    def _count_entry(self) -> int:
        atomic.sync_folder(self._folder)
        self.newest += 1
        return self.newest

    def _entries(self) -> dict[int, str]:
        names = os.listdir(self._folder) if self._folder.is_dir() else []  # noqa: PTH208
        numbered = {name: name.removesuffix(_ROUND_ENDING) for name in names}
        return {int(number): name for name, number in numbered.items() if number.isdecimal()}
