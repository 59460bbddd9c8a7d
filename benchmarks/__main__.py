"""Run benchmarks one after the other, each in a process of its own.

python -m benchmarks [NAME ... | all] [--pvod FOLDER]

Without `--pvod`, `battery` and the part of `updates` on real data are left out.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

USUAL = ["replay", "accuracy", "scores", "fleet", "coverage"]
FURTHER = ["reading", "files", "reduction", "bidding", "faults", "crashes", "ten_years"]
FURTHER += ["fuzz", "cluster", "horizon", "updates", "battery", "snow", "peers"]
NEED_A_REPLAY = {"reduction", "bidding"}


def main(names, pvod):
    names = USUAL + FURTHER if names == ["all"] else names or USUAL
    if unknown := set(names).difference(USUAL, FURTHER):
        sys.exit(f"no benchmark is named {min(unknown)}; there are {', '.join(USUAL + FURTHER)}")
    if NEED_A_REPLAY.intersection(names):
        names = ["replay", *(name for name in names if name != "replay")]
    with tempfile.TemporaryDirectory() as scratch:
        arguments = {name: [Path(scratch, "gefcom", "output")] for name in NEED_A_REPLAY}
        arguments["replay"] = ["--keep", scratch]
        if pvod:
            arguments["replay"] += ["--pvod", pvod]
            arguments["peers"] = ["--pvod", pvod]
            shared = ["--pvod", pvod, "--output", Path(scratch, "pvod-updates")]
            arguments |= {"updates": shared, "battery": shared}
        for name in names:
            print(f"\n## {name}\n", flush=True)
            if name == "battery" and not pvod:
                print("Left out: it needs --pvod FOLDER.")
                continue
            command = [sys.executable, "-m", f"benchmarks.{name}", *arguments.get(name, [])]
            subprocess.run(command, check=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--pvod", type=Path, help="a folder with PVOD's CSVs and a pvstream.toml")
    main(**vars(parser.parse_args()))
