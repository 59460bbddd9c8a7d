"""A writer for test_interruptions.py to kill, run as a process of its own."""

import datetime as dt
import itertools
import os
import runpy
import signal
import sys
import time
from pathlib import Path

from pvstream.storage.output.writer import prune, publish

STEPS = {"open", "os.mkdir", "os.rename", "os.symlink", "os.remove", "os.rmdir"}


def die_at(last_step):
    steps = itertools.count()

    def count(event, _):
        if event in STEPS and next(steps) == last_step:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(count)


def kill_at_each_step(make_forecast, root):
    """Fill a folder for each file-system step, with a writer that is killed just before it."""
    for step in itertools.count():
        folder = root / str(step)
        publish(make_forecast("2024-06-01"), folder, reduce=2, durable=False)
        if os.fork() == 0:
            die_at(step)
            for revision in (0, 1):
                forecast = make_forecast("2024-06-02", revision=revision)
                publish(forecast, folder, reduce=2, durable=False)
            prune(folder, dt.date(2024, 6, 2))
            os._exit(0)
        if (status := os.waitstatus_to_exitcode(os.wait()[1])) != -signal.SIGKILL:
            sys.exit(status)


def revise(make_forecast, folder):
    for revision in range(1, 5000):
        publish(make_forecast(revision=revision), folder, reduce=2, durable=False)
        time.sleep(0.02)


if __name__ == "__main__":
    job = {"each-step": kill_at_each_step, "revise": revise}[sys.argv[1]]
    helpers = runpy.run_path(str(Path(__file__).with_name("conftest.py")))
    job(helpers["made_up_forecast"], Path(sys.argv[2]))
