"""Calls on a Dask cluster, once it is known to have the same meanrev."""

import math
import pickle
import queue
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from importlib import import_module
from typing import Any

from meanrev.errors import MeanrevWarning, SettingsError, WorkerError
from meanrev.system.version import __version__

_CONNECT_SECONDS = 10
_POLL_SECONDS = 1.0
# A cluster that scales on demand starts its first worker only after it is given work.
_PATIENCE_SECONDS = 600


def on_dask(
    function: Callable[..., Any], calls: Sequence[tuple[Any, ...]], scheduler: str
) -> Generator[Any, None, None]:
    """Yield `function(*call)` for each call as it ends, on the cluster at this address."""
    try:
        import distributed
    except ImportError as error:
        raise SettingsError(
            'scheduler needs Dask. Install the extra, as with pip install ".[dask]" in a clone.'
        ) from error
    with _connect(distributed, scheduler) as client:
        try:
            tasks = [pickle.dumps((function, call)) for call in calls]
            roll = _RollCall(client, scheduler, tasks[0])
            roll.take()
            ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
            attempt = _opener(run=True)
            futures = [client.submit(attempt, task, pure=False) for task in tasks]
            for future in futures:
                future.add_done_callback(ended.put)
            for _ in futures:
                fault, result = _next_ended(ended, roll).result()
                if fault:
                    roll.take()  # which names the worker, if it is still there
                    raise _unfit(f"A Dask worker of {scheduler}", fault)
                yield result
        except (distributed.KilledWorker, CancelledError, OSError) as error:
            raise WorkerError.lost(f"The cluster at {scheduler} lost work ({error}).") from error


def _opener(run: bool) -> Callable[[bytes], tuple[str, Any]]:
    """A function of a pickled task, which gives why it cannot be run there, or else its result.

    It is nested so that it travels by value, and works where there is no meanrev. A worker that
    had to unpickle such a task by itself would die, and its reason with it.
    """
    ours = __version__

    def meanrev_task(task: bytes) -> tuple[str, Any]:
        try:
            if (theirs := import_module("meanrev").__version__) != ours:
                return f"it has {theirs}", None
            function, call = pickle.loads(task)
        except Exception as error:
            return f"{type(error).__name__}: {error}", None
        return "", function(*call) if run else None

    return meanrev_task


def _unfit(who: str, fault: object) -> WorkerError:
    return WorkerError(
        f"{who} cannot run meanrev {__version__} ({fault}). Install the same Python and "
        "meanrev on the scheduler and on every worker, and restart them."
    )


def _connect(distributed: Any, scheduler: str) -> Any:
    if not isinstance(scheduler, str) and not hasattr(scheduler, "scheduler_address"):
        raise SettingsError(f"scheduler must be an address such as tcp://host:8786: {scheduler!r}.")
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingsError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Check the address."
        ) from error


def _next_ended(ended: "queue.SimpleQueue[Any]", roll: "_RollCall") -> Any:
    while True:
        try:
            return ended.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            roll.take()


class _RollCall:
    """Checks that the scheduler and each worker can load a task, and that there are workers."""

    def __init__(self, client: Any, address: str, task: bytes) -> None:
        self._client, self._address, self._task = client, address, task
        self._known: set[str] = set()
        self._empty_since = math.inf
        self._probe = _opener(run=False)
        try:
            fault, _ = client.run_on_scheduler(self._probe, task)
        except OSError:
            raise
        except Exception as error:  # code by value loads only in the same version of Python
            fault = repr(error)
        if fault:
            raise _unfit(f"The Dask scheduler at {address}", fault)

    def take(self) -> None:
        present = set(self._client.nthreads())
        if new := sorted(present - self._known):
            answers = self._client.run(self._probe, self._task, workers=new, on_error="return")
            for worker, answer in answers.items():
                fault = answer if isinstance(answer, Exception) else answer[0]
                # One that has just left is no fault: Dask gives its work to another.
                if fault and not isinstance(fault, OSError):
                    raise _unfit(f"The Dask worker at {worker}", fault)
            self._known.update(new)
        if present:
            self._empty_since = math.inf
        else:
            self._wait_for_workers()

    def _wait_for_workers(self) -> None:
        empty = f"The Dask scheduler at {self._address} has no workers."
        remedy = f"Start one with `dask worker {self._address}`, or leave out scheduler."
        if self._empty_since == math.inf:
            self._empty_since = time.monotonic()
            waiting = f"Waiting up to {_PATIENCE_SECONDS / 60:g} minutes for one."
            warnings.warn(f"{empty} {waiting} {remedy}", MeanrevWarning, 2)
        elif time.monotonic() - self._empty_since > _PATIENCE_SECONDS:
            raise WorkerError(f"{empty} {remedy}")
