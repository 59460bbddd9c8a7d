"""Updates: their time in a daemon with a large fleet, and their time and loss by lead on PVOD.

python -m benchmarks.updates [--sites N] [--pvod FOLDER [--output FOLDER]]
"""

import argparse
import logging
import tempfile
from pathlib import Path

from benchmarks import pvod, update_loss, update_time


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=1000, help="of the fleet; 0 leaves it out")
    pvod.add_arguments(parser, required=False)
    arguments = parser.parse_args()
    if arguments.sites:
        with tempfile.TemporaryDirectory() as scratch:
            update_time.report(Path(scratch), arguments.sites)
    if arguments.pvod:
        with tempfile.TemporaryDirectory() as scratch:
            update_loss.report(*pvod.replayed(arguments, scratch))


if __name__ == "__main__":
    # Sites that have borrowed another's past raise alarms of no interest here.
    logging.disable(logging.WARNING)
    main()
