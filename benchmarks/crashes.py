"""Kill the daemon and fill its disk, while a reader polls; then compare with a replay.

python -m benchmarks.crashes [SMALL_DISK]

SMALL_DISK is a file system of at most 256 MB that may be filled, such as one made by
`mount -t tmpfs -o size=64m tmpfs DIR`. Without it only the kills are tried.
"""

import datetime as dt
import errno
import functools
import logging
import multiprocessing
import random
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import astuple, dataclass
from pathlib import Path

import pyarrow as pa

from benchmarks.feeding import Feeder, day_files, prompt_daemon, with_folders
from pvstream.config import Config
from pvstream.config.load import override
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.storage.state.store import locked, read_summary

FIRST = dt.date(2024, 3, 1)
# Each trial has a new state and 100 kills.
TRIALS = {"beside": 10, "inside": 2}
LARGEST_SMALL_DISK = 256 * 2**20


@dataclass(frozen=True)
class Verdict:
    """The last three must be zero."""

    faults: int
    days: int
    reads: int
    bad_reads: int
    inputs_lost: int
    files_differing: int


class Reader(threading.Thread):
    """Reads the newest day and update, the scores and the summary over and over."""

    def __init__(self, config: Config) -> None:
        super().__init__(daemon=True)
        self._paths, self.done = config.paths, threading.Event()
        self.reads = self.failures = 0
        self.seen: set[tuple[str, bytes]] = set()

    def run(self) -> None:
        while not self.done.wait(0.005):
            self.reads += 1
            try:
                self._read()
            except Exception:
                logging.exception("the reader failed")
                self.failures += 1

    def _read(self) -> None:
        output = self._paths.output
        for name in ("trajectories.arrow", "quantiles.arrow"):
            content = (output / "latest" / name).read_bytes()
            day = pa.ipc.open_file(content).schema.metadata[b"day"].decode()
            self.seen.add((f"{day}/{name}", content))
        update = (output / "forecasts" / "latest").resolve()
        for path in update / "trajectories.arrow", update / "quantiles.arrow":
            self.seen.add((f"{update.name}/{path.name}", path.read_bytes()))
        pa.ipc.open_file((output / "scores.arrow").read_bytes()).read_all()
        if notices := read_summary(self._paths.state)["notices"]:
            raise AssertionError(notices)


def run_once(config: Config) -> None:
    """What `pvstream run --once` does."""
    with locked(config.paths.state) as store:
        prompt_daemon(store, config).cycle(dt.datetime.now(dt.UTC), once=True)


def trial(
    folder: Path, scratch: Path, most_days: int, abuse: Callable[[Config, Feeder], int], pieces: str
) -> Verdict:
    """Feed days to a daemon in `folder` while `abuse` makes it fail and counts how often."""
    # With four sites, each day's trajectories are large enough to be a piece.
    fleet, schedule = Fleet(4, timezone="Europe/Berlin"), {"every": "6h", "horizon_days": 1}
    fleet.config = override(fleet.config, schedule=schedule, state={"pieces": pieces})
    config, feeder = with_folders(fleet.config, folder), Feeder(fleet, FIRST, most_days, scratch)
    feeder.feed(config.paths.inbox)
    run_once(config)
    reader = Reader(config)
    reader.start()
    try:
        faults = abuse(config, feeder)
        run_once(config)
    finally:
        reader.done.set()
        reader.join()
    replayed, output = feeder.replayed(), config.paths.output
    wanted, got = (
        day_files(place) | {"scores": (place / "scores.arrow").read_bytes()}
        for place in (replayed, output)
    )
    # The weather is fed a day ahead, so the daemon has forecast that day too.
    ahead = str(FIRST + dt.timedelta(days=feeder.days))
    wanted |= {k: v for k, v in day_files(feeder.replayed(1)).items() if k.startswith(ahead)}
    wrong_reads = sum(wanted.get(name) != content for name, content in reader.seen)
    return Verdict(
        faults,
        feeder.days,
        reader.reads,
        reader.failures + wrong_reads,
        feeder.lost(config.paths.state),
        sum(wanted.get(name) != got.get(name) for name in wanted | got),
    )


def kills(folder: Path, count: int, pieces: str, seed: int = 0) -> Verdict:
    """SIGKILL at random moments of work. Processes are forked ready, so none dies importing."""
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["benchmarks.feeding", "pvlib", "river.drift"])
    rng, most_days = random.Random(seed), 3 * count

    def abuse(config: Config, feeder: Feeder) -> int:
        killed, window_s = 0, 0.3
        while killed < count:
            if feeder.days < most_days:
                feeder.feed(config.paths.inbox)
            process = processes.Process(target=run_once, args=(config,))
            process.start()
            process.join(window_s * rng.uniform(0.3, 1))
            process.kill()
            process.join()
            if (process.exitcode or 0) > 0:
                raise RuntimeError("the daemon failed by itself")
            # The window follows the length of a run, so that kills land in all parts of one.
            killed += bool(process.exitcode)
            window_s *= 1.15 if process.exitcode else 0.7
        return killed

    return trial(folder / "daemon", folder, most_days, abuse, pieces)


def full_disks(
    folder: Path,
    scratch: Path,
    days: int,
    shortage: Callable[[], AbstractContextManager[object]],
    pieces: str,
) -> Verdict:
    """One daemon that keeps running, and meets a `shortage` of space twice for each day fed."""

    def abuse(config: Config, feeder: Feeder) -> int:
        failed = 0
        with locked(config.paths.state) as store:
            daemon = prompt_daemon(store, config)
            while feeder.days < days:
                feeder.feed(config.paths.inbox)
                for _ in range(2):
                    try:
                        with shortage():
                            daemon.cycle(dt.datetime.now(dt.UTC))
                    except OSError as error:
                        if error.errno != errno.ENOSPC:
                            raise
                        failed += 1
                if feeder.days % 2:
                    daemon.cycle(dt.datetime.now(dt.UTC))
        return failed

    return trial(folder, scratch, days, abuse, pieces)


@contextmanager
def filled(disk: Path, rng: random.Random) -> Iterator[None]:
    """Leave between nothing and a few megabytes free."""
    ballast, left = disk / "ballast", int(2 ** rng.uniform(11, 22))
    ballast.write_bytes(bytes(max(shutil.disk_usage(disk).free - left, 0) // 4096 * 4096))
    try:
        yield
    finally:
        ballast.unlink()


def main() -> None:
    small_disk = Path(sys.argv[1]) if sys.argv[1:] else None
    if small_disk and shutil.disk_usage(small_disk).total > LARGEST_SMALL_DISK:
        sys.exit(f"{small_disk} is larger than 256 MB, and will not be filled")
    logging.disable(logging.WARNING)
    print("| Fault | Times | Days | Reads | Bad reads | Inputs lost | Files unlike replay's |")
    print("|---|---|---|---|---|---|---|")
    is_sound = True
    for pieces, trials in TRIALS.items():
        found = {"SIGKILL": [], "Full disk": []}
        for seed in range(trials):
            with tempfile.TemporaryDirectory() as scratch:
                found["SIGKILL"].append(kills(Path(scratch), 100, pieces, seed))
        if small_disk:
            with (
                tempfile.TemporaryDirectory(dir=small_disk) as name,
                tempfile.TemporaryDirectory() as scratch,
            ):
                shortage = functools.partial(filled, Path(name), random.Random(0))
                found["Full disk"] = [full_disks(Path(name), Path(scratch), 60, shortage, pieces)]
        for fault, verdicts in found.items():
            if sums := [sum(column) for column in zip(*map(astuple, verdicts), strict=True)]:
                print(f"| {fault}, pieces {pieces} | {' | '.join(map('{:,}'.format, sums))} |")
                is_sound &= not any(sums[3:])
    sys.exit(not is_sound)


if __name__ == "__main__":
    main()
