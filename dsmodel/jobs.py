"""Running tasks on joblib's workers, an executor or a Dask client, and asking them to stop and report."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import queue
import shutil
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

_POLL_SECONDS = 0.01
_LATE_SECONDS = 0.1  # past the deadline, a job that has not even started is given up
_IDLE_SECONDS = 300  # before a local worker ends, as in joblib
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")  # each worker has one core
_PARTING_SECONDS = 2.0  # after Ctrl-C, how long the jobs have to hand in what they found


class Signals:
    """Flags that all the jobs see, and messages for the caller: files in a private folder.

    A worker on another machine sees none.
    """

    _folder: Path | None = None

    def __init__(self) -> None:
        with suppress(OSError):
            self._folder = Path(tempfile.mkdtemp(prefix="dsmodel-jobs-"))

    def set(self, name: str) -> None:
        if self._folder is not None:
            with suppress(OSError):
                (self._folder / name).touch()

    def is_set(self, name: str) -> bool:
        return self._folder is not None and (self._folder / name).exists()

    def close(self) -> None:
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)

    def stop(self) -> None:
        self.set("stop")

    def stopping(self, overtime: bool = False) -> bool:
        return self.is_set("stop")

    def has_begun(self, job: int) -> bool:
        return self.is_set(str(job))

    def post(self, message: Any) -> None:
        """It replaces the last one from this thread, if that is still unread."""
        if self._folder is not None:
            draft = self._folder / f"{os.getpid()}-{threading.get_ident()}.draft"
            with suppress(OSError):
                draft.write_bytes(pickle.dumps(message))
                draft.replace(draft.with_suffix(".message"))

    def collect(self) -> list[Any]:
        messages = []
        for path in list(self._folder.glob("*.message")) if self._folder is not None else ():
            with suppress(OSError):
                messages.append(pickle.loads(path.replace(path.with_suffix(".read")).read_bytes()))
        return messages


class _DaskSignals(Signals):
    """The same flags, kept by a Dask scheduler. It carries no messages."""

    def __init__(self, client: Any) -> None:
        self._prefix, self._client, self._names = f"dsmodel-{uuid.uuid4().hex}", client, {"stop"}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_client": None}  # a worker has its own

    def _event(self, name: str) -> Any:
        from distributed import Event

        self._names.add(name)
        return Event(f"{self._prefix}-{name}", client=self._client)

    def set(self, name: str) -> None:
        self._event(name).set()

    def is_set(self, name: str) -> bool:
        return bool(self._event(name).is_set())

    def close(self) -> None:
        for name in list(self._names):
            with suppress(OSError):
                self._event(name).clear()


class Jobs:
    """Numbered tasks. `lost` counts those whose worker died; a task's own error is raised by `results`."""

    def __init__(self, executor: Any, count: int) -> None:
        self._executor, self._count = executor, count
        self._is_dask = _is_dask(executor)
        self.signals = _DaskSignals(executor) if self._is_dask else Signals()
        self.lost, self.stopped, self.interrupted = 0, False, False
        self._impatient = False
        self._waiting: set[int] = set()
        self._futures: dict[int, Any] = {}
        self._arrived: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._dispatcher: threading.Thread | None = None

    def __enter__(self) -> Jobs:
        return self

    def __exit__(self, *error: Any) -> None:
        """The signal to stop outlives any job that is still to run."""
        if not self._waiting:
            self.signals.close()
            return
        self.signals.stop()
        running = [future for future in self._futures.values() if not (future.done() or future.cancel())]
        if not self._is_dask:  # it cancels no running task, and says nothing of its end
            threading.Thread(target=self._close_after, args=(running,), daemon=True).start()

    def _close_after(self, running: list[Any]) -> None:
        for future in running:
            with suppress(BaseException):
                future.result()
        if self._dispatcher is not None:
            self._dispatcher.join()
        self.signals.close()

    def start(self, tasks: dict[int, Callable[[], Any]]) -> None:
        import joblib

        self._waiting = set(tasks)
        # The wrapper lets a user's lambda reach another process.
        tasks = {job: joblib.wrap_non_picklable_objects(task, keep_wrapper=False) for job, task in tasks.items()}
        if self._executor is None:
            # Workers start in this thread. A fork from the other could copy a lock that this one holds.
            pool = _pool(self._count).__enter__()
            self._dispatcher = threading.Thread(target=self._dispatch, args=(pool, tasks), daemon=True)
            self._dispatcher.start()
            return
        options = {"pure": False} if self._is_dask else {}
        for job, task in tasks.items():
            try:
                self._futures[job] = self._executor.submit(_signed_in, self.signals, job, task, **options)
            except BrokenExecutor as error:
                self._arrived.put((job, error))

    def _dispatch(self, pool: Any, tasks: dict[int, Callable[[], Any]]) -> None:
        """In a thread, since joblib kills its workers when Ctrl-C reaches it."""
        left = set(tasks)
        try:
            for job, answer in pool((_signed_in, (self.signals, job, task), {}) for job, task in tasks.items()):
                left.remove(job)
                self._arrived.put((job, answer))
        except BaseException as error:
            for job in left:
                self._arrived.put((job, error))
        finally:
            pool.__exit__(None, None, None)

    def stop(self, wanted: bool = True) -> None:
        if wanted and not self.stopped:
            self.stopped = True
            self.signals.stop()

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """The first Ctrl-C asks the jobs to report; a second gives them up."""
        try:
            yield
        except KeyboardInterrupt:
            self._impatient, self.interrupted = self.interrupted, True

    @property
    def unheard(self) -> int:
        """How many of an executor's jobs were still wanted when they were given up."""
        return 0 if self._executor is None or self.stopped or self.interrupted else len(self._waiting)

    def have_begun(self, seconds: float) -> bool:
        """Whether any job begins within that time. Ctrl-C ends the wait."""
        end = time.time() + seconds
        with self.interruptible():
            while not any(map(self.signals.has_begun, self._waiting)):
                if time.time() >= end:
                    return False
                time.sleep(_POLL_SECONDS)
        return True

    def results(self, deadline: float, meanwhile: Callable[[], None] = lambda: None) -> Iterator[tuple[int, Any]]:
        """Each job's number and answer, as they come. `deadline` is a wall-clock time that the jobs keep."""
        parting = float("inf")
        while self._waiting and not self._impatient and time.time() < parting:
            arrived = None
            with self.interruptible():
                if self.interrupted and parting == float("inf"):
                    self.stop()
                    parting = time.time() + _PARTING_SECONDS
                meanwhile()
                arrived = self._next()
                overdue = self.stopped or time.time() > deadline + _LATE_SECONDS
                if arrived is None and overdue and not any(map(self.signals.has_begun, self._waiting)):
                    parting = min(parting, time.time() + _POLL_SECONDS)
            if arrived is None:
                continue
            self._waiting.discard(arrived[0])
            if isinstance(arrived[1], KeyboardInterrupt):
                self.interrupted = True
            elif _is_loss(arrived[1]):
                self.lost += not self.interrupted  # a terminal's Ctrl-C also ends idle workers
            elif isinstance(arrived[1], BaseException):
                raise arrived[1]
            else:
                yield arrived

    def _next(self) -> tuple[int, Any] | None:
        for job in sorted(self._waiting & self._futures.keys()):
            if self._futures[job].done():
                try:
                    return self._futures[job].result()
                except BaseException as error:
                    return job, error
        with suppress(queue.Empty):
            return self._arrived.get(timeout=_POLL_SECONDS)
        return None


class Workers:
    """Short tasks, one after another, on an executor or on local workers that leave one core to the caller."""

    def __init__(self, executor: Any, count: int) -> None:
        self._executor, self.size = executor, count - (executor is None)

    def submit(self, task: Callable[[], Any]) -> Any:
        import joblib

        if self._executor is None:
            self._executor = _local_executor(
                self.size, getattr(joblib.parallel.get_active_backend()[0], "uses_threads", False)
            )
        options = {"pure": False} if _is_dask(self._executor) else {}
        try:
            return self._executor.submit(_call, joblib.wrap_non_picklable_objects(task, keep_wrapper=False), **options)
        except BrokenExecutor:
            _local_executor.cache_clear()
            raise


def _call(task: Callable[[], Any]) -> Any:
    return task()


@lru_cache(maxsize=1)
def _local_executor(size: int, uses_threads: bool) -> Any:
    """joblib's own pool takes a fixed list of tasks, and starts one more process than is needed here."""
    from joblib.externals.loky import ProcessPoolExecutor

    if uses_threads or multiprocessing.current_process().daemon:
        return ThreadPoolExecutor(size)
    return ProcessPoolExecutor(size, timeout=_IDLE_SECONDS, env=dict.fromkeys(_THREAD_COUNTS, "1"))


def _is_dask(executor: Any) -> bool:
    return type(executor).__module__.startswith("distributed.client")


def _pool(count: int) -> Any:
    """joblib's, as the caller's `parallel_config` sets it up."""
    import joblib

    # Memory maps would be read-only, and the kernels are compiled for writable arrays.
    pool = joblib.Parallel(count, batch_size=1, max_nbytes=None)
    with suppress(ValueError):  # the multiprocessing backend returns all the answers at once
        pool = joblib.Parallel(count, batch_size=1, max_nbytes=None, return_as="generator_unordered")
    return pool


def _signed_in(signals: Signals, job: int, task: Callable[[], Any]) -> tuple[int, Any]:
    import dsmodel.solvers.run  # noqa: F401  (slow, and a job that has signed in is waited for)

    signals.set(str(job))
    return job, task()


def _is_loss(answer: Any) -> bool:
    dask_errors = ("KilledWorker", "FutureCancelledError")
    return isinstance(answer, BrokenExecutor | CancelledError) or type(answer).__name__ in dask_errors
