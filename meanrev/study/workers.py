"""Windows on local processes or on a Dask cluster, handed back as each one ends."""

from collections.abc import Generator, Mapping
from concurrent.futures.process import BrokenProcessPool

from meanrev.arrays import Floats
from meanrev.errors import MeanrevError, SettingsError
from meanrev.study.plan import Plan
from meanrev.study.window import WindowResult, run_window

Tasks = Mapping[int, tuple[Plan, Floats, Floats]]
Finished = Generator[tuple[int, WindowResult], None, None]

_CONNECT_SECONDS = 10
_RESUME = "Run the same command again: with a checkpoint folder, it resumes from finished windows."


def _numbered(window: int, plan: Plan, prices: Floats, days: Floats) -> tuple[int, WindowResult]:
    return window, run_window(plan, prices, days)


def on_processes(tasks: Tasks, jobs: int | None) -> Finished:
    """Run on `jobs` processes, or on every core."""
    import joblib

    workers = min(jobs or joblib.cpu_count(), len(tasks))
    calls = [joblib.delayed(_numbered)(window, *task) for window, task in tasks.items()]
    parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
    try:
        yield from parallel(calls)
    except BrokenProcessPool as error:
        raise MeanrevError(
            f"A worker process died, perhaps for want of memory. {_RESUME}"
        ) from error


def on_dask(tasks: Tasks, scheduler: str) -> Finished:
    """Run on the cluster whose scheduler is at this address."""
    try:
        import distributed
    except ImportError as error:
        raise SettingsError(
            'scheduler needs Dask. Install the extra, as with pip install ".[dask]" in a clone.'
        ) from error
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingsError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Check the address."
        ) from error
    with client:
        futures = [client.submit(_numbered, i, *task, pure=False) for i, task in tasks.items()]
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise MeanrevError(f"The cluster lost a window ({error}). {_RESUME}") from error
