"""The whole `pvstream replay` command on real data: its time, its memory and its scores.

python -m benchmarks.replay [--data FILE] [--pvod FOLDER] [--busan FOLDER] [--keep FOLDER]
    [--against CHECKOUT]

Scores are worked out here from the published files, over every measured step, flagged or not.
"""

import argparse
import datetime as dt
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.replayed import FIRST_DAY
from pvstream import LEVELS, Config, load_config, read_history, scores
from pvstream.inputs.datasets import gefcom
from pvstream.solar.sun import Geometry

PVOD_FIRST_DAY = dt.date(2018, 12, 1)
BUSAN_FIRST_DAY = dt.date(2018, 6, 1)
PAIRS = 5


def timed(*arguments, folder, checkout=None):
    """The seconds and the peak megabytes of one command."""
    command = [sys.executable, "-m", "pvstream", *map(str, arguments)]
    start = time.perf_counter()
    env = os.environ | ({"PYTHONPATH": str(checkout.resolve())} if checkout else {})
    child = subprocess.Popen(
        command, cwd=folder, env=env, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )
    with child:
        complaints = child.stderr.read()
        _, status, usage = os.wait4(child.pid, 0)
    # `status` exits 1 for an alarm.
    if os.waitstatus_to_exitcode(status) > (arguments[0] == "status"):
        sys.exit(complaints.decode())
    return time.perf_counter() - start, usage.ru_maxrss / 1000


def scored_day(folder, history, geometry):
    date, config = dt.date.fromisoformat(folder.name), history.config
    capacities = np.array([[site.capacity] for site in config.sites])
    measured = history.observations(date).power / capacities
    known, high = np.isfinite(measured), geometry.sun(config.day.on(date)).high
    if not known.any():
        return {}

    def shares(name):
        return pd.read_feather(folder / name, columns=["power"])["power"].to_numpy()

    quantiles = shares("quantiles.arrow").reshape(*measured.shape, -1) / capacities[..., None]
    paths = shares("trajectories.arrow").reshape(-1, *measured.shape) / capacities
    low, top = np.quantile(paths[:, known].sum(1), [0.05, 0.95])
    ramping = (known & high)[:, 1:] & (known & high)[:, :-1]
    return {
        "measured": measured[known],
        "quantiles": quantiles[known],
        "high": high[known],
        "energy": [scores.energy_score(measured[known], paths[:, known])],
        "covered": [low <= measured[known].sum() <= top],
        "drawn_ramps": np.abs(np.diff(paths)).mean(0)[ramping],
        "ramps": np.abs(np.diff(measured))[ramping],
    }


def row(name, files, config_file, first_day, folder):
    folder.mkdir(parents=True)
    settings = ["--config", config_file] if config_file else []
    seconds, megabytes = timed("replay", *files, *settings, folder=folder)
    history = read_history(files, load_config(config_file) if config_file else Config())
    published = sorted(folder.glob("output/????-??-??"))
    geometry = Geometry(history.config.sites)
    days = [scored_day(day, history, geometry) for day in published if day.name >= str(first_day)]
    days = [day for day in days if day]
    found = {key: np.concatenate([day[key] for day in days]) for key in days[0]}
    measured, quantiles, high = found["measured"], found["quantiles"], found["high"]
    figures = [
        f"{name}, from {first_day}",
        f"{scores.pinball_loss(measured, quantiles, LEVELS).mean():.5f}",
        f"{np.abs(scores.reliability(measured[high], quantiles[high], LEVELS) - LEVELS).max():.3f}",
        f"{found['energy'].mean():.3f}",
        f"{found['covered'].mean():.3f}",
        f"{found['drawn_ramps'].sum() / found['ramps'].sum():.2f}",
        f"{len(published)} days in {seconds:.1f} s, {megabytes:.0f} MB",
    ]
    print(f"| {' | '.join(figures)} |", flush=True)


def compare(data, checkout, folder):
    """Replays by this version and by another, in turn."""
    seconds = np.empty((PAIRS, 2))
    for pair, which in np.ndindex(seconds.shape):
        (own := folder / f"{pair}-{which}").mkdir()
        seconds[pair, which] = timed("replay", data, folder=own, checkout=which and checkout)[0]
    ratios, (ours, other) = seconds[:, 0] / seconds[:, 1], np.median(seconds, axis=0)
    print(
        f"GEFCom2014: {ours:.1f} s against {other:.1f} s, a ratio of {np.median(ratios):.2f} "
        f"({ratios.min():.2f} to {ratios.max():.2f} over {PAIRS} pairs)"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the GEFCom2014 file (default: download it)")
    parser.add_argument("--pvod", type=Path, help="a folder with PVOD's CSVs and a pvstream.toml")
    parser.add_argument("--busan", type=Path, help="weather.parquet, power.parquet and a config")
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the results")
    parser.add_argument("--against", type=Path, help="a checkout of another version, to time too")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        print("| Data | Pinball | Reliability | Energy | 90% cover | Ramps | Whole replay |")
        print("|---|--:|--:|--:|--:|--:|--:|")
        data = (arguments.data or gefcom.fetch()).resolve()
        row("GEFCom2014", [data], None, FIRST_DAY, folder / "gefcom")
        if pvod := arguments.pvod and arguments.pvod.resolve():
            files = sorted(pvod.glob("station*.csv"))
            row("PVOD", files, pvod / "pvstream.toml", PVOD_FIRST_DAY, folder / "pvod")
        if busan := arguments.busan and arguments.busan.resolve():
            files = [busan / "weather.parquet", busan / "power.parquet"]
            row("Busan", files, busan / "pvstream.toml", BUSAN_FIRST_DAY, folder / "busan")
        print()
        if arguments.against:
            compare(data, arguments.against, folder)
        for command in ("--help", "status"):
            print(f"`pvstream {command}`: {timed(command, folder=folder / 'gefcom')[0]:.2f} s")


if __name__ == "__main__":
    main()
