"""Shares jobs among workers, here or on a Dask cluster."""

import pickle
import queue
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, Protocol, TypeVar

import cloudpickle

from cosim.errors import InputError
from cosim.provenance import version
from cosim.sweeps.worker import Crash, Pulse, Worker

Job = TypeVar("Job", bound=tuple[Any, ...])
Result = TypeVar("Result")
Job_contra = TypeVar("Job_contra", contravariant=True)
Result_co = TypeVar("Result_co", covariant=True)


class Work(Protocol[Job_contra, Result_co]):
    def do(self, job: Job_contra, pulse: Pulse) -> Result_co: ...

    def crashed(self, job: Job_contra, error: str) -> Result_co: ...


class Workers(Protocol):
    def capacity(self) -> int:
        """How many jobs to have under way. It is asked at least once a second, and raises if the work cannot go on."""

    def submit(self, job: tuple[Any, ...]) -> Future[Any]: ...

    def outcome(self, future: Future[Any]) -> Any:
        """The job's result, or a `Crash`."""

    def close(self) -> None: ...


def results(work: Work[Job, Result], workers: Workers, jobs: Iterable[Job]) -> Iterator[tuple[Job, Result]]:
    """Each job's result, as it arrives."""
    waiting = deque(jobs)
    running: dict[Future[Any], Job] = {}
    while waiting or running:
        room = workers.capacity() - len(running)
        for _ in range(min(room, len(waiting))):
            job = waiting.popleft()
            running[workers.submit(job)] = job
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            job, outcome = running.pop(future), workers.outcome(future)
            yield job, work.crashed(job, outcome.why) if isinstance(outcome, Crash) else outcome


def packed(work: object) -> bytes:
    try:
        return bytes(cloudpickle.dumps(work))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"the controller cannot be sent to a worker: {error}") from None


class LocalWorkers:
    """A thread watches each process, so their number has no limit on Windows. Each starts with its first job."""

    def __init__(self, work: object, count: int, silence_s: float) -> None:
        orders = packed(work)
        self._all = [Worker(orders, version(), silence_s) for _ in range(count)]
        self._idle: queue.LifoQueue[Worker] = queue.LifoQueue()
        for worker in self._all:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(count)

    def capacity(self) -> int:
        return 2 * len(self._all)

    def submit(self, job: tuple[Any, ...]) -> Future[Any]:
        return self._threads.submit(self._do, job)

    def _do(self, job: tuple[Any, ...]) -> Any:
        worker = self._idle.get()
        try:
            return worker.do(job)
        finally:
            self._idle.put(worker)

    def outcome(self, future: Future[Any]) -> Any:
        return future.result()

    def close(self) -> None:
        for worker in self._all:
            worker.close()
        self._threads.shutdown(cancel_futures=True)
