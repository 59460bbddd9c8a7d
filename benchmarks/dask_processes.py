"""A real Dask scheduler and its workers, as processes on loopback."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import distributed

# Even without a dashboard, each process serves HTTP, by default on every interface.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class DaskProcesses:
    def __init__(self, stack, folder, workers, port):
        self._stack, self._folder, file = stack, folder, folder / "scheduler.json"
        file.unlink(missing_ok=True)
        self.scheduler = self._start("scheduler", "--port", port, "--scheduler-file", file)
        while not (file.exists() and file.read_text().endswith("}")):
            assert self.scheduler.poll() is None, (folder / "dask.log").read_text()
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]
        options = "--nthreads", 1, "--no-nanny", "--local-directory", folder
        self.workers = [self._start("worker", self.address, *options) for _ in range(workers)]
        with self.client() as client:
            client.wait_for_workers(workers, timeout=120)
            client.run(exec, "import pvstream.runtime.service.daemon, pvstream.runtime.cluster")

    def client(self):
        return distributed.Client(self.address, set_as_default=False)

    def tasks_done(self):
        """For each worker."""
        with self.client() as client:
            return [*client.run(lambda dask_worker: dask_worker.state.executed_count).values()]

    def _start(self, *arguments):
        log = self._stack.enter_context((self._folder / "dask.log").open("a"))
        command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
        process = self._stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
        self._stack.callback(process.kill)
        return process


@contextmanager
def dask_processes(folder, workers=2, port=0):
    with ExitStack() as stack:
        yield DaskProcesses(stack, folder, workers, port)
