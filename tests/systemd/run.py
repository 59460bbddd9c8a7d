"""Follow docs/deploy.md in a Debian guest under QEMU, and cut its power.

Run it as root on Debian, with the packages qemu-system-x86, mmdebstrap and e2fsprogs. The guest's
Debian and the wheels are fetched once, by the host's apt and pip, into ~/.cache/pvstream-systemd.
"""

import argparse
import contextlib
import datetime as dt
import sys
import tempfile
import time
from pathlib import Path

import checks
import image
import manual
import power_cuts
from guest import Failure, Guest

# Ahead of systemd's build date, to which it would move an earlier clock.
START = manual.at(dt.date(2035, 6, 15), "08:00")
# Each list runs in order in a fresh guest.
GUESTS = {
    "service": [
        checks.install,
        checks.start_at_boot,
        checks.forecast,
        checks.sandbox,
        checks.watchdog,
        checks.bid,
    ],
    "upgrade": [checks.upgrade, power_cuts.cuts_by_the_clock, power_cuts.cuts_in_a_backlog],
}


def run_checks(guest, steps):
    """How many passed. After a failure the guest is in no known state, so the rest are left."""
    for passed, check in enumerate(steps):
        started_s = time.monotonic()
        try:
            if not passed:
                guest.boot()
            seen = check(guest)
        except Failure as failure:
            print(f"FAILED {check.__name__}: {failure}", flush=True)
            with contextlib.suppress(Failure, OSError):
                print(guest.run("journalctl --lines 60 --unit 'pvstream*'"))
            return passed
        print(f"ok {check.__name__} ({time.monotonic() - started_s:.0f} s): {seen}", flush=True)
    return len(steps)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=GUESTS, help="run one of the guests")
    parser.add_argument("--minutes", type=float, default=180, help="time limit for the guests")
    arguments = parser.parse_args()
    image.check_host()
    passed = failed = skipped = 0
    image.CACHE.mkdir(parents=True, exist_ok=True)
    console = image.CACHE / "console.log"
    console.write_text("")
    with tempfile.TemporaryDirectory(dir=image.CACHE) as scratch:
        folder = Path(scratch)
        (folder / console.name).symlink_to(console)
        debian, media = image.disks(folder)
        deadline_s = time.monotonic() + 60 * arguments.minutes
        print(f"The console goes to {console}", flush=True)
        for name in [arguments.only] if arguments.only else GUESTS:
            with Guest(debian, media, folder, START, deadline_s) as guest:
                done = run_checks(guest, GUESTS[name])
            left = len(GUESTS[name]) - done
            passed, failed, skipped = passed + done, failed + bool(left), skipped + max(left - 1, 0)
    print(f"{passed} passed, {failed} failed, {skipped} skipped")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
