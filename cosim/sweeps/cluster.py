"""Workers on a Dask cluster. Each of Dask's threads hands its jobs to a process of ours, as the local workers do."""

import pickle
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import Any
from uuid import uuid4

from cosim.engine.transport.supervision import Silence
from cosim.errors import InputError, RunError
from cosim.provenance import version
from cosim.sweeps.worker import Crash, Worker
from cosim.sweeps.workers import packed

_CONNECT_S, _FIRST_WORKER_S = 10, 120
_COUNT_EVERY_S = 0.5


class ClusterWorkers:
    """`silence_s` is also how long the work waits for another worker once the last has gone."""

    def __init__(self, work: object, address: str, silence_s: float) -> None:
        try:
            from distributed import Client, KilledWorker
        except ImportError:
            raise InputError('--scheduler needs Dask; in a checkout, run: pip install ".[cluster]"') from None
        orders = packed(work)
        self._address = address
        self._killed: type[Exception] = KilledWorker
        self._there = _remote_call(version())
        self._terms = uuid4().hex, silence_s
        self._deserted = Silence(silence_s)
        self._threads, self._counted_s = 0, -_COUNT_EVERY_S
        try:
            self._client: Any = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at '{address}': {error}") from None
        try:
            self._check_workers()
        except BaseException:
            self._client.close()
            raise
        # A task, not scattered data: the scheduler can make it again if every worker that held it is lost.
        self._work = self._client.submit(bytes, orders, pure=False)
        self._executor = self._client.get_executor(pure=False)

    def _check_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            raise RunError(f"the scheduler at '{self._address}' had no worker for {_FIRST_WORKER_S} s") from None
        for address, answer in self._client.run(self._there, None, on_error="return").items():
            if isinstance(answer, ImportError):
                raise InputError(f"the Dask worker at {address} {answer}")

    def capacity(self) -> int:
        if time.monotonic() > self._counted_s + _COUNT_EVERY_S:
            try:
                self._threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise RunError(f"the Dask scheduler was lost ({error!r}); the same command resumes a sweep") from None
            self._counted_s = time.monotonic()
        if self._threads:
            self._deserted.reset()
        elif self._deserted.is_too_long():
            raise RunError(
                f"the scheduler at '{self._address}' lost its last worker, and had no other for "
                f"{self._deserted.limit_s:g} s. Start one, and the same command resumes a sweep"
            )
        return 2 * max(1, self._threads)

    def submit(self, job: tuple[Any, ...]) -> Future[Any]:
        future: Future[Any] = self._executor.submit(self._there, "do", self._work, *self._terms, pickle.dumps(job))
        return future

    def outcome(self, future: Future[Any]) -> Any:
        try:
            answer = pickle.loads(future.result())
        except self._killed:
            return Crash("its Dask worker died each time that it was run")
        except ImportError as error:
            raise RunError(f"a Dask worker that joined later {error}") from None
        except (Exception, CancelledError) as error:
            raise RunError(f"the workers cannot go on ({error!r}); the same command resumes a sweep") from None
        if isinstance(answer, RunError):
            raise answer
        return answer

    def close(self) -> None:
        with suppress(Exception):  # the cluster may be gone
            self._executor.shutdown(wait=False)
            self._client.run(self._there, "release", self._terms[0], on_error="ignore", callback_timeout=_CONNECT_S)
        self._client.close()


def _remote_call(program: str) -> Callable[..., Any]:
    """A function that travels whole and takes only plain values, so that the scheduler needs none of our code."""

    def phasor_cosim(name: str | None, *arguments: Any) -> Any:
        from importlib import import_module

        try:
            found = f"phasor-cosim {import_module('cosim.provenance').version()}"
        except ImportError:
            found = "no phasor-cosim, or an older version"
        if found != f"phasor-cosim {program}":
            raise ImportError(f"has {found}, and this is {program}. Install the same version there, and restart it")
        return name and getattr(import_module("cosim.sweeps.cluster"), name)(*arguments)

    return phasor_cosim


# The rest runs in a Dask worker.

_held: dict[int, tuple[str, Worker]] = {}  # by thread: a process, and the sweep whose work it has


def do(work: bytes, sweep: str, silence_s: float, job: bytes) -> bytes:
    thread = threading.get_ident()
    owner, worker = _held.get(thread, (None, None))
    if worker is None or owner != sweep:
        if worker:
            worker.close()
        worker = Worker(work, version(), silence_s)
        _held[thread] = sweep, worker
    try:
        return pickle.dumps(worker.do(pickle.loads(job)))
    except RunError as error:  # as a result, since the scheduler would unpickle an exception
        return pickle.dumps(error)


def release(sweep: str) -> None:
    for thread, (owner, worker) in list(_held.items()):
        if owner == sweep:
            worker.close()
            _held.pop(thread, None)
