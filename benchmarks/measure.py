"""Time and peak memory of one job, in a process of its own. Needs Linux or macOS."""

import multiprocessing
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

MAXRSS_A_MEGABYTE = 2**20 if sys.platform == "darwin" else 2**10
ROUNDS = int(os.environ.get("BENCH_ROUNDS", "3"))


def _peak_megabytes(who: int) -> float:
    return resource.getrusage(who).ru_maxrss / MAXRSS_A_MEGABYTE


def _cpu_seconds() -> float:
    """Of this process, and of its children that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


@dataclass
class Stopwatch:
    """Seconds on the clock and of CPU inside a `with` block, and memory in megabytes."""

    seconds: float = 0.0
    cpu: float = 0.0
    imported: float = 0.0  # held before the job made or read any data
    peak: float = 0.0
    child_peak: float = 0.0
    answer: Any = None

    def __enter__(self) -> None:
        self.seconds, self.cpu = -time.perf_counter(), -_cpu_seconds()

    def __exit__(self, *_: object) -> None:
        self.seconds += time.perf_counter()
        self.cpu += _cpu_seconds()
        self.peak = _peak_megabytes(resource.RUSAGE_SELF)


def _run(job: Callable[..., Any], arguments: tuple[Any, ...]) -> Stopwatch:
    warnings.simplefilter("ignore")
    watch = Stopwatch(imported=_peak_megabytes(resource.RUSAGE_SELF))
    watch.answer = job(watch, *arguments)
    watch.child_peak = _peak_megabytes(resource.RUSAGE_CHILDREN)
    return watch


def measure(job: Callable[..., Any], *arguments: Any) -> Stopwatch:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(_run, job, arguments).result()


def side_by_side(*calls: tuple[Any, ...], rounds: int = ROUNDS) -> list[Stopwatch]:
    """Each call's median run. Calls alternate, so a slow spell of the machine hits them all."""
    runs = zip(*([measure(*call) for call in calls] for _ in range(rounds)), strict=True)
    return [sorted(each, key=lambda run: run.seconds)[rounds // 2] for each in runs]
