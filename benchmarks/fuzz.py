"""Damaged files of every kind that pvstream parses: `python -m benchmarks.fuzz [SECONDS [SEED]]`.

Each must be read or refused. A traceback, a value that is not finite or a hang is a failure.
"""

import bz2
import gzip
import io
import itertools
import json
import random
import re
import signal
import sys
import tarfile
import tempfile
import time
import traceback
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from pvstream.base.errors import InputError
from pvstream.config.load import parse_config
from pvstream.inputs.files import read_quietly
from pvstream.runtime.service.completeness import check_completeness

HANG_S = 10
TOKENS = [
    *',;\t|"\n\r\0 .-:/+[]{}()TZeé٣²',
    *("", "0", "24:00", "99:99", "1e999", "nan", "null", "true", "[]", "{}", '"\\ud800"', "9" * 30),
    *(" - ", " CEST", " Europe/Berlin", "2024-10-27 02:30", "31.02.2024", "time", "power", "site"),
    *("date", "unit", "columns", "index", "Total", "(kWh)", "\0" * 20, "[" * 3000, "1" * 5000),
]
SETTINGS = [
    {},
    {"observations": {"counter": True}, "weather": {"label": "instant"}},
    {"observations": {"label": "end", "decimal": ",", "date_order": "month-first"}},
    {"observations": {"columns": {"power": "value", "time": "date"}, "unit": "Wh"}},
    {"weather": {"accumulated": ["ghi"], "units": {"ghi": "J/m2"}}},
]


def samples():
    """Whole files, by kind."""
    times = pd.date_range("2024-10-26 10:00", periods=12, freq="h")
    frame = pd.DataFrame({"site": "roof", "time": times, "power": np.arange(12) / 4, "ghi": 100})
    pairs = [(str(stamp), index / 4) for index, stamp in enumerate(times)]
    many = pd.DataFrame(
        {"time": pd.date_range("2024-01-01", periods=9000, freq="min"), "power": 0.5}
    )

    def stamped(form, title=""):
        return title + "time;power\n" + "".join(f"{t.strftime(form)};1,5\n" for t in times)

    texts = {
        "csv": frame.to_csv(index=False),
        "quoted": frame.to_csv(index=False, quoting=1) + '"","","16",""\n',
        "large": many.to_csv(index=False),
        "wide": "Title\ntime,roof,barn\n,kW,kW\n" + "".join(f"{t},{p},1\n" for t, p in pairs),
        "ranges": stamped("%d.%m.%Y %H:%M - %d.%m.%Y %H:30 (CET)"),
        "zones": stamped("%Y-%m-%d %I:%M %p CEST"),
        "clocks": stamped("%H:%M", "Day 26.10.2024\n"),
        "days": "Date" + "".join(f",{h}:00" for h in range(24)) + "\n2024-10-26" + ",1" * 24,
        "lines": frame.to_json(orient="records", lines=True, date_format="iso"),
        "split": frame.set_index("time").to_json(orient="split", date_format="iso"),
        "columns": frame.to_json(date_format="iso"),
        "nested": json.dumps(
            {"a": {"unit": "Wh", "values": [{"date": t, "value": p} for t, p in pairs]}}
        ),
        "by stamp": json.dumps({"result": {"power": dict(pairs), "ghi": pairs}}),
        "open-meteo": json.dumps(
            {
                "latitude": 50,
                "longitude": 10,
                "utc_offset_seconds": 0,
                "hourly": {"time": list(dict(pairs)), "shortwave_radiation": [100] * 12},
            }
        ),
        "gefcom": "ZONEID,TIMESTAMP,POWER\n" + "".join(f"1,{t:%Y%m%d %H:%M},0.5\n" for t in times),
    }
    binary = {kind: io.BytesIO() for kind in ("parquet", "arrow")}
    frame.to_parquet(binary["parquet"])
    frame.to_feather(binary["arrow"], compression="uncompressed")
    return {kind: text.encode() for kind, text in texts.items()} | {
        kind: content.getvalue() for kind, content in binary.items()
    }


def damage(content, rng):
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        start, token = rng.randrange(len(content) + 1), rng.choice(TOKENS).encode()
        end, other = start + rng.choice([0, 1, 2, 8, 40]), rng.randrange(len(content) + 1)
        words = re.findall(rb'"[^"]*"|[\w.]+', content[:2000]) or [b" "]
        content = rng.choice(
            [
                content[:start] + token + content[end:],
                content[:start] + token + content[end:],
                content[:start] + content[other : other + 30] + content[end:],
                content[:start] + rng.randbytes(1) + content[start + 1 :],
                content.replace(rng.choice(words), token, rng.choice([1, 50])),
                content.replace(rng.choice(words), rng.choice(words), rng.choice([1, 50])),
                content[:start],
            ]
        )
    return content


def pack(content, rng):
    packed, kind = io.BytesIO(), rng.randrange(5)
    if kind == 0:
        with zipfile.ZipFile(packed, "w") as archive:
            archive.writestr(zipfile.ZipInfo("a.csv"), content, zipfile.ZIP_DEFLATED)
    elif kind == 1:
        entry = tarfile.TarInfo("a.csv")
        entry.size = len(content)
        with tarfile.open(fileobj=packed, mode="w") as archive:
            archive.addfile(entry, io.BytesIO(content))
    elif kind == 2:
        return content.decode(errors="replace").encode("utf-16")
    return packed.getvalue() or (
        gzip.compress(content, mtime=0) if kind == 3 else bz2.compress(content)
    )


def outcomes(folder, seed):
    """Without end: the kind of each file, and `read`, `refused` or what went wrong."""
    sites = [{"name": n, "latitude": 50, "longitude": 10, "capacity": 9} for n in ("roof", "barn")]
    day = {"timezone": "Europe/Berlin"}
    configs = [parse_config({"sites": sites, "day": day, **keys}, "fuzz") for keys in SETTINGS]
    whole, path = list(samples().items()), Path(folder, "roof.dat")
    for number in itertools.count():
        rng = random.Random(f"{seed} {number}")
        kind, content = rng.choice(whole)
        content = damage(content, rng)
        if rng.random() < 0.15:
            content = pack(content, rng)
            content = damage(content, rng) if rng.random() < 0.6 else content
        path.write_bytes(content)
        try:
            check_completeness(path)
            batch = read_quietly(path, rng.choice([configs[0], rng.choice(configs)]))
            is_finite = all(np.isfinite(part.values).all() for part in batch.samples)
            yield kind, "read" if is_finite else f"file {number}: a value is not finite"
        except InputError:
            yield kind, "refused"
        except Exception as error:
            last = traceback.extract_tb(error.__traceback__)
            place = [frame for frame in last if "pvstream" in frame.filename][-1]
            yield (
                kind,
                f"file {number}: {error!r:.150} at {Path(place.filename).name}:{place.lineno}",
            )


class Hang(Exception):
    """One file took too long."""


def main(seconds="60", seed="0"):
    def interrupt(*_):
        raise Hang

    signal.signal(signal.SIGPROF, interrupt)
    counts, end_s = Counter(), time.monotonic() + float(seconds)
    with tempfile.TemporaryDirectory() as folder:
        for kind, outcome in outcomes(folder, seed):
            signal.setitimer(signal.ITIMER_PROF, HANG_S)
            counts[outcome if outcome in ("read", "refused") else "failed"] += 1
            if outcome not in ("read", "refused"):
                print(f"{kind}, {outcome}", flush=True)
            if time.monotonic() > end_s:
                break
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(", ".join(f"{counts[name]:,} {name}" for name in ("read", "refused", "failed")))
    sys.exit(bool(counts["failed"]))


if __name__ == "__main__":
    main(*sys.argv[1:])
