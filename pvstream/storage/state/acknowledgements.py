"""What `pvstream ack` leaves in a state folder, as it cannot take the writer's lock.

Readers lay these files over the newest snapshot. The writer applies them, and deletes each once
both snapshots have it. Applying one twice changes nothing.
"""

import json
import os
import secrets
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pvstream.base import atomic
from pvstream.storage.state.store import read_summary

_PREFIX, _SUFFIX = "ack-", ".json"
_IDENTITY = ("kind", "site", "raised")


@dataclass(frozen=True)
class Acknowledgement:
    """The `Alarm.identity` of each alarm that a user accepted. Empty if the file is unreadable."""

    path: Path
    by: str
    alarms: frozenset[tuple[object, ...]]


def write_acknowledgement(folder: Path, alarms: Iterable[dict[str, Any]], by: str) -> None:
    """Leave a file that is whole, on the disk, and readable for the folder's owner."""
    path = folder / f"{_PREFIX}{secrets.token_hex(8)}{_SUFFIX}"
    # Not a scratch name, which the writer's next commit would sweep away.
    staged = path.with_name(f".{path.name}")
    listed = [{key: alarm[key] for key in _IDENTITY} for alarm in alarms]
    with atomic.blamed_on(folder):
        try:
            with atomic.new_file(staged, durable=True) as file:
                os.fchmod(file.fileno(), 0o644)
                with suppress(OSError):
                    os.fchown(file.fileno(), folder.stat().st_uid, folder.stat().st_gid)
                file.write(json.dumps({"by": by, "alarms": listed}).encode())
            staged.replace(path)
        finally:
            with suppress(OSError):
                staged.unlink()
        atomic.sync_folder(folder)


def read_acknowledgements(folder: Path) -> list[Acknowledgement]:
    """Those that lie in the folder now."""
    found = []
    for path in sorted(folder.glob(f"{_PREFIX}*{_SUFFIX}")):
        try:
            content = json.loads(path.read_bytes())
            alarms = frozenset(map(_identity, content["alarms"]))
            found.append(Acknowledgement(path, str(content["by"]), alarms))
        except FileNotFoundError:
            continue
        except (OSError, ValueError, KeyError, TypeError):
            found.append(Acknowledgement(path, "", frozenset()))
    return found


def read_acknowledged_summary(folder: Path) -> dict[str, Any]:
    """As `read_summary`, without the alarms that have been acknowledged since it was saved."""
    # In this order, as a file is deleted only after the summary has it.
    found, summary = read_acknowledgements(folder), read_summary(folder)
    accepted = {identity for each in found for identity in each.alarms}
    summary["alarms"] = [alarm for alarm in summary["alarms"] if _identity(alarm) not in accepted]
    summary["notices"] += [
        f"{each.path} cannot be read; delete it, and run `pvstream ack` again"
        for each in found
        if not each.alarms
    ]
    return summary


def _identity(alarm: dict[str, Any]) -> tuple[object, ...]:
    return tuple(alarm[key] for key in _IDENTITY)
