"""Running the blocks' tasks on the workers of a Dask scheduler.

A task brings all that it needs and changes nothing, so one that the cluster fails is done here.
"""

import functools
import logging
import math
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from pvstream.base.blocks import threads
from pvstream.base.errors import ConfigError

log = logging.getLogger(__name__)

RETRY_S = 60.0
_CONNECT_S = 10
# A block takes about a second.
_LONGEST_TASK_S = 60
# While a worker's thread does one task, the next is on its way there.
_TASKS_PER_THREAD = 2
_MOST_TASKS = 64
# Other versions could give other values, or none.
_PACKAGES = ("pvstream", "numpy", "scipy", "pvlib")

_T = TypeVar("_T")


class Cluster:
    """The `Workers` at one address. While they fail, `problem` says why."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise ConfigError(
                "--cluster needs Dask: in pvstream's source folder, run pip install '.[dask]'"
            ) from None
        try:
            distributed.comm.parse_host_port(distributed.comm.parse_address(address)[1])
        except ValueError:
            raise ConfigError(
                f"--cluster: {address!r} is not an address such as tcp://10.0.0.5:8786"
            ) from None
        # Tasks are meant to carry their data.
        warnings.filterwarnings("ignore", "Sending large graph")
        self._address, self._dask = address, distributed
        # A client that fails to connect would leave a thread of its own behind.
        self._runner = distributed.utils.LoopRunner()
        self._runner.start()
        self._client: Any = None
        self._retry_at_s = 0.0
        self._lock, self._cores = threading.Lock(), threading.Semaphore(threads())
        self.problem: str | None = None

    def width(self) -> int:
        """How many tasks to have under way."""
        if client := self._connected():
            with self._or_lost(client):
                count = max(_count_threads(client), 1)
                return min(_TASKS_PER_THREAD * count, _MOST_TASKS)
        return threads()

    def run(self, task: Callable[[], _T]) -> _T:
        """The task's result, from a worker if one can be had."""
        if client := self._connected():
            with self._or_lost(client):
                return self._on_worker(client, task, _LONGEST_TASK_S)
        with self._cores:
            return task()

    def connect(self) -> None:
        """Raise `ConfigError` unless there is a scheduler, with workers that can do the tasks."""
        client = None
        try:
            client = self._dask.Client(
                self._address, loop=self._runner.loop, timeout=_CONNECT_S, set_as_default=False
            )
            until_s = time.monotonic() + _CONNECT_S
            while not _count_threads(client) and time.monotonic() < until_s:
                time.sleep(0.2)
            # A worker's first task imports pvstream.
            self._on_worker(client, int, 2 * _CONNECT_S)
        except Exception as error:
            _close(client)
            raise ConfigError(self._describe(error)) from None
        self._client, self.problem = client, None
        log.info("working on the cluster at %s", self._address)

    def close(self) -> None:
        """Leave the cluster, which goes on running."""
        _close(self._client)
        self._client, self._retry_at_s = None, math.inf
        with suppress(TimeoutError):
            self._runner.stop(timeout=2)

    def _connected(self) -> Any:
        with self._lock:
            if self._client is None and time.monotonic() >= self._retry_at_s:
                try:
                    self.connect()
                except ConfigError as error:
                    self._note_failure(str(error))
            return self._client

    def _on_worker(self, client: Any, task: Callable[[], _T], limit_s: int) -> _T:
        future = client.submit(functools.partial(_run_there, _versions(), task), pure=False)
        done = threading.Event()
        future.add_done_callback(lambda _: done.set())
        try:
            for _ in range(limit_s):
                if done.wait(1):
                    result: _T = future.result(timeout=limit_s)
                    return result
                if not _count_threads(client):
                    raise ConnectionError("it has no workers")
            raise TimeoutError(f"a task took over {limit_s} s")
        finally:
            future.release()

    @contextmanager
    def _or_lost(self, client: Any) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            with self._lock:
                if self._client is client:
                    self._note_failure(self._describe(error))
                    self._client = None
                    _close(client)

    def _describe(self, error: Exception) -> str:
        cause = str(error).partition("\n")[0] or type(error).__name__
        return f"the cluster at {self._address} cannot be used: {cause}"

    def _note_failure(self, problem: str) -> None:
        if self.problem is None:
            log.warning("%s. This machine does the work until it is back", problem)
        self.problem, self._retry_at_s = problem, time.monotonic() + RETRY_S


@contextmanager
def cluster_at(address: str | None) -> Iterator[Cluster | None]:
    """None without an address. It connects when it is first used."""
    cluster = None if address is None else Cluster(address)
    try:
        yield cluster
    finally:
        if cluster:
            cluster.close()


def _count_threads(client: Any) -> int:
    # `Client.nthreads` would wait for ever for a scheduler that is frozen.
    return sum(client.sync(client.scheduler.ncores, callback_timeout=_CONNECT_S).values())


def _close(client: Any) -> None:
    if client is not None:
        with suppress(Exception):
            client.close(timeout=2)


@functools.cache
def _versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _PACKAGES}


@functools.cache
def _use_one_thread() -> None:
    threadpool_limits(limits=1, user_api="blas")


def _run_there(versions: dict[str, str], task: Callable[[], _T]) -> _T:
    for name, version in _versions().items():
        if version != versions[name]:
            raise RuntimeError(f"a worker has {name} {version}, and this machine {versions[name]}")
    _use_one_thread()
    return task()
