"""A function's tasks on local processes or on a Dask cluster, handed back as each one ends."""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, suppress
from typing import Any, TypeVar

from meanrev.errors import WorkerError
from meanrev.parallel.cluster import on_dask

Key = TypeVar("Key")
Result = TypeVar("Result")

_WATCH_SECONDS = 0.2
_QUEUED = 3  # tasks for each worker, so that it has work while this process is busy with its own
_DIED = "A worker process died, perhaps for want of memory."


def run_tasks(
    function: Callable[..., Result],
    tasks: Mapping[Key, tuple[Any, ...]],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Generator[tuple[Key, Result], None, None]:
    """Yield each task's key and `function(*arguments)`, in the order in which they end.

    They run on the cluster at `scheduler`, or else on `jobs` processes: by default, every core.
    `function` must be at a module's top level. Closing the generator abandons what is left.
    """
    if not tasks:
        return
    calls = [(key, function, arguments) for key, arguments in tasks.items()]
    work = on_dask(_keyed, calls, scheduler) if scheduler else _on_processes(calls, jobs)
    with closing(work):
        yield from work


def share_tasks(
    function: Callable[..., Result], tasks: Mapping[Key, tuple[Any, ...]], jobs: int | None
) -> Generator[tuple[Key, Result], None, None]:
    """As `run_tasks`, for short tasks that may be run twice. This process is one of the `jobs`.

    A worker takes about a second to start, and this process never waits for one: once nothing is
    left to hand out, it does what the workers have yet to finish.
    """
    import joblib
    from joblib.externals.loky import ProcessPoolExecutor

    workers = min(joblib.effective_n_jobs(jobs or -1), len(tasks)) - 1
    if workers < 1:
        yield from ((key, function(*arguments)) for key, arguments in tasks.items())
        return
    pool = ProcessPoolExecutor(workers, initializer=end_with_parent, initargs=(os.getpid(),))
    waiting, sent = deque(tasks), dict[Key, Any]()
    try:
        while waiting or sent:
            while waiting and len(sent) < _QUEUED * workers:
                key = waiting.popleft()
                sent[key] = pool.submit(function, *tasks[key])
            own = waiting.popleft() if waiting else sent.popitem()[0]
            yield own, function(*tasks[own])
            for key in [key for key, future in sent.items() if future.done()]:
                yield key, sent.pop(key).result()
    except BrokenProcessPool as error:
        raise WorkerError.lost(_DIED) from error
    finally:
        pool.shutdown(kill_workers=True)


def _keyed(key: Key, function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Key, Any]:
    return key, function(*arguments)


def _on_processes(calls: list[Any], jobs: int | None) -> Generator[Any, None, None]:
    import joblib

    parallel = joblib.Parallel(
        min(jobs or joblib.cpu_count(), len(calls)),
        return_as="generator_unordered",
        batch_size=1,
        initializer=end_with_parent,
        initargs=(os.getpid(),),
    )
    try:
        yield from parallel(joblib.delayed(_keyed)(*call) for call in calls)
    except BrokenProcessPool as error:
        raise WorkerError.lost(_DIED) from error


def end_with_parent(parent: int) -> None:
    """In a worker, exit as soon as process `parent` does. A killed parent cannot see to that."""

    def watch() -> None:
        _wait_for_exit(parent)
        os._exit(1)

    threading.Thread(target=watch, name="meanrev-parent-watch", daemon=True).start()


def _wait_for_exit(parent: int) -> None:
    if sys.platform == "win32":
        import _winapi

        with suppress(OSError):  # it has gone already
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        # An orphan gets a new parent at once. The null signal finds one orphaned while starting.
        first = os.getppid()
        with suppress(OSError):
            while os.getppid() == first:
                os.kill(parent, 0)
                time.sleep(_WATCH_SECONDS)
