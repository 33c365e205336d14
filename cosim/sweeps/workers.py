"""Where a sweep's runs are done: in local processes or on a Dask cluster. Either may lose a worker at any time."""

import multiprocessing
import os
import pickle
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import cloudpickle

from cosim.engine.host import failure
from cosim.engine.simulation import one_thread
from cosim.engine.transport.in_process import run_unlogged
from cosim.engine.transport.supervision import interrupts_held
from cosim.engine.user_law import LawFactory
from cosim.errors import InputError, RunError
from cosim.scenario.ordering import in_best_order
from cosim.scenario.study import Study
from cosim.sweeps.results import Row, row_of

_CONNECT_S, _FIRST_WORKER_S = 10, 120
_TRIES_ALONE = 2
_one_at_a_time = threading.Lock()  # cvxpy keeps global state, and a Dask worker may have many threads


class Job(NamedTuple):
    combination: int
    seed: int


@dataclass(frozen=True)
class Work:
    """All that a worker needs, sent to it once: it opens no file."""

    studies: list[Study]
    law: LawFactory | None

    def do(self, job: Job) -> list[Row]:
        try:
            with _one_at_a_time:
                records = run_unlogged(self._planned(job.combination).with_seed(job.seed), self.law).operations
        except Exception as error:
            return self.crashed(job, str(error) if isinstance(error, RunError | InputError) else failure("run", error))
        return [row_of(index, record) for index, record in enumerate(records)]

    def _planned(self, combination: int) -> Study:
        """The best order does not depend on the seed, so each worker looks for it once."""
        with one_thread():
            self.studies[combination] = in_best_order(self.studies[combination])
        return self.studies[combination]

    def crashed(self, job: Job, error: str) -> list[Row]:
        return [
            row_of(index, record, error[-4000:])
            for index, record in enumerate(self.studies[job.combination].unended_records())
        ]


class Workers(Protocol):
    lost: type[BaseException]  # what a job's future raises when its worker has died

    def capacity(self) -> int: ...

    def submit(self, job: Job) -> Future[list[Row]]: ...

    def close(self) -> None: ...


def results(work: Work, workers: Workers, jobs: Iterable[Job]) -> Iterator[tuple[Job, list[Row]]]:
    """Each job's rows, as they arrive. A job whose worker died is tried again alone, in case it was the cause."""
    waiting, running = deque(jobs), dict[Future[list[Row]], Job]()
    suspects: deque[Job] = deque()
    while waiting or running or suspects:
        if suspects and not running:
            yield suspects[0], _alone(work, workers, suspects.popleft())
            continue
        while waiting and not suspects and len(running) < 2 * workers.capacity():
            job = waiting.popleft()
            running[workers.submit(job)] = job
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            job = running.pop(future)
            try:
                yield job, _outcome(future, workers)
            except workers.lost:
                suspects.append(job)


def _alone(work: Work, workers: Workers, job: Job) -> list[Row]:
    for _ in range(_TRIES_ALONE):
        try:
            return _outcome(workers.submit(job), workers)
        except workers.lost:
            continue
    return work.crashed(job, "its worker process died each time that it was run")


def _outcome(future: Future[list[Row]], workers: Workers) -> list[Row]:
    try:
        return future.result()
    except workers.lost:
        raise
    except (Exception, CancelledError) as error:
        raise RunError(f"the workers cannot go on ({error!r}); the same command resumes the sweep") from None


_work: Work  # in a local worker


def _prepare(packed: bytes) -> None:
    global _work
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    _work = pickle.loads(packed)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _do(job: Job) -> list[Row]:
    return _work.do(job)


class LocalWorkers:
    lost: type[BaseException] = BrokenProcessPool

    def __init__(self, work: Work, count: int) -> None:
        self._packed, self._count = cloudpickle.dumps(work), count
        self._others = set(multiprocessing.active_children())
        self._pool = self._new_pool()

    def _new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(self._count, multiprocessing.get_context("spawn"), _prepare, (self._packed,))

    def capacity(self) -> int:
        return self._count

    def submit(self, job: Job) -> Future[list[Row]]:
        try:
            with interrupts_held():
                return self._pool.submit(_do, job)
        except BrokenProcessPool:
            self.close()
            self._pool = self._new_pool()
            return self.submit(job)

    def close(self) -> None:
        for process in set(multiprocessing.active_children()) - self._others:
            process.kill()
        self._pool.shutdown(cancel_futures=True)


class ClusterWorkers:
    def __init__(self, work: Work, address: str) -> None:
        try:
            from distributed import Client, KilledWorker
        except ImportError:
            raise InputError('--scheduler needs Dask; in a checkout, run: pip install ".[cluster]"') from None
        self.lost: type[BaseException] = KilledWorker
        try:
            self._client: Any = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at '{address}': {error}") from None
        try:
            self._client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            self.close()
            raise RunError(f"the scheduler at '{address}' had no worker for {_FIRST_WORKER_S} s") from None
        # A task, not scattered data: the scheduler can make it again if every worker that held it is lost.
        self._work = self._client.submit(pickle.loads, cloudpickle.dumps(work), pure=False)
        self._executor = self._client.get_executor(pure=False)

    def capacity(self) -> int:
        try:
            return max(2, len(self._client.nthreads()))
        except Exception as error:
            raise RunError(f"the Dask scheduler was lost ({error!r}); the same command resumes the sweep") from None

    def submit(self, job: Job) -> Future[list[Row]]:
        future: Future[list[Row]] = self._executor.submit(_do_there, self._work, *job)
        return future

    def close(self) -> None:
        self._client.close()


def _do_there(work: Work, combination: int, seed: int) -> list[Row]:
    return work.do(Job(combination, seed))
