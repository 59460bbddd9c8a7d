"""Inside the guest: `watch.py DAY` reports the daemon's work until DAY is out and all is quiet.

It prints `step` for each change in the daemon's folders, and `file NAME SHA256` for each published
file as soon as a reader could open it.
"""

import hashlib
import os
import sys
import time
from pathlib import Path

HOME = Path("/var/lib/pvstream")
QUIET_S = 2


def names(folder):
    return set(os.listdir(HOME / folder))  # noqa: PTH208 - this runs many times a second


def is_committed(day):
    return (HOME / "state/state.sqlite").stat().st_mtime > (HOME / "output" / day).stat().st_mtime


def main(day):
    before, known, changed_s = None, set(), time.monotonic()
    while True:
        listing = [names(folder) for folder in ("output", "inbox", "state", "state/archive")]
        days = {name for name in listing[0] if name[0].isdigit()}
        for name in sorted(days - known):
            for file in (HOME / "output" / name).iterdir():
                digest = hashlib.sha256(file.read_bytes()).hexdigest()
                print(f"file {name}/{file.name} {digest}", flush=True)
        if listing != before:
            if before:
                print("step", flush=True)
            before, known, changed_s = listing, days, time.monotonic()
        is_done = day in days and not any(name.endswith(".csv") for name in listing[1])
        if is_done and is_committed(day) and time.monotonic() - changed_s > QUIET_S:
            return
        time.sleep(0.03)


if __name__ == "__main__":
    main(sys.argv[1])
