"""`make bench`, or `make bench ARGS="fit help"` for some rows. `BENCH_ROUNDS=1` is quicker."""

import math
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks import chain, commands, jobs, pairs
from benchmarks.measure import MAXRSS_A_MEGABYTE, Stopwatch, measure, side_by_side
from meanrev.settings.catalogue import SHARE_PRESETS
from meanrev.trading.fees import DEFAULT_COSTS, DEFAULT_COSTS_BP

ROBUST = {"preset": "robust", "engine": "arrays"}


class Row(NamedTuple):
    """`faster` rows need baseline / job of at least `target`; others job / baseline of at most."""

    name: str
    job: float
    baseline: float
    target: float
    faster: bool
    peak: float
    same: bool
    unit: str = "s"

    def __str__(self) -> str:
        ratio = self.baseline / self.job if self.faster else self.job / self.baseline
        met = ratio >= self.target if self.faster else ratio <= self.target
        cells = [
            self.name,
            *(f"{amount:.4g} {self.unit}" for amount in (self.job, self.baseline)),
            f"{ratio:.2f}x {'faster' if self.faster else 'as much'}",
            f"{'>=' if self.faster else '<='} {self.target:g}x, {'met' if met else 'MISSED'}",
            f"{self.peak:.0f} MB",
            "yes" if self.same else "NO",
        ]
        return f"| {' | '.join(cells)} |"


def aligned(ours: list[np.ndarray], theirs: list[np.ndarray]) -> bool:
    """Whether unit weights agree, up to sign and the solver's tolerance."""
    return all(abs(one @ other) > 1 - 1e-4 for one, other in zip(ours, theirs, strict=True))


def backtest_rows() -> Iterator[Row]:
    calls = [(jobs.whole_backtest, x) for x in ({}, {"engine": "arrays"})]
    cerebro, arrays, idle = side_by_side(*calls, (jobs.idle_cerebro,))
    same = cerebro.answer[0] == idle.answer
    yield Row("Whole backtest", cerebro.seconds, idle.seconds, 3, True, cerebro.peak, same)
    same = _same_run(arrays, cerebro)
    yield from _on_both_clocks("The same, on arrays", arrays, idle, 15, True, arrays.peak, same)


def pairs_rows() -> Iterator[Row]:
    for count in (8, 100):
        costs = np.linspace(DEFAULT_COSTS_BP[0], DEFAULT_COSTS_BP[-1], count).tolist()
        ours, theirs = side_by_side(*((pairs.curve, costs, x) for x in (False, True)))
        same = np.allclose(ours.answer, theirs.answer, rtol=0, atol=pairs.TOLERANCE)
        name = f"Ten pairs at {count} costs, beside vectorbt"
        yield from _on_both_clocks(name, ours, theirs, 1, True, ours.peak, same)


def robust_rows() -> Iterator[Row]:
    calls = [(jobs.whole_backtest, x) for x in (ROBUST, {"preset": "robust"})]
    one, cerebro, idle = side_by_side(*calls, (jobs.idle_cerebro,))
    same = _same_run(one, cerebro) and one.answer[0] == idle.answer
    yield Row("Robust, arrays", one.seconds, idle.seconds, 1, False, one.peak, same)
    yield Row("The same, memory", one.peak, 1024, 1, False, one.peak, same, "MB")
    yield Row("Robust, Cerebro", cerebro.seconds, idle.seconds, 3, False, cerebro.peak, same)


def shares_rows() -> Iterator[Row]:
    settings = [{"preset": preset, "engine": "arrays"} for preset in SHARE_PRESETS]
    calls = [(jobs.whole_backtest, x, jobs.many_shares) for x in settings]
    *runs, idle = side_by_side(*calls, (jobs.idle_cerebro, jobs.many_shares))
    for preset, run in zip(SHARE_PRESETS, runs, strict=True):
        name, same = f"Preset {preset}, 500 x 2,500, arrays", run.answer[0] == idle.answer
        yield from _on_both_clocks(name, run, idle, 1, False, run.peak, same)
        yield Row("The same, memory", run.peak, 1024, 1, False, run.peak, same, "MB")


def jobs_rows() -> Iterator[Row]:
    one, two = side_by_side(*((jobs.whole_backtest, ROBUST | {"jobs": n}) for n in (1, 2)))
    same = _same_run(two, one)
    yield Row("Robust, arrays, 2 jobs", two.seconds, one.seconds, 1.5, True, two.peak, same)


def command_rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        whole = measure(commands.prepare, folder).answer
        calls = [(commands.robust_backtest, folder, engine) for engine in ("arrays", "cerebro")]
        arrays, cerebro, signal = side_by_side(*calls, (commands.signal, folder))
    same = np.allclose(signal.answer, whole, rtol=1e-9, atol=0) and any(whole)
    yield from _on_both_clocks("signal", signal, arrays, 0.3, False, signal.child_peak, same)
    same, name = math.isclose(cerebro.answer, arrays.answer), "Robust command, Cerebro"
    yield from _on_both_clocks(name, cerebro, arrays, 2, False, cerebro.child_peak, same)


def contracts_rows() -> Iterator[Row]:
    held, series = side_by_side(*((jobs.robust_on_contracts, x) for x in (True, False)))
    same = held.answer == series.answer
    yield from _on_both_clocks("Robust, contracts", held, series, 2, False, held.peak, same)


def _on_both_clocks(
    name: str,
    job: Stopwatch,
    baseline: Stopwatch,
    target: float,
    faster: bool,
    peak: float,
    same: bool,
) -> Iterator[Row]:
    """CPU time is the steadier on a busy machine."""
    yield Row(name, job.seconds, baseline.seconds, target, faster, peak, same)
    yield Row("The same, CPU", job.cpu, baseline.cpu, target, faster, peak, same)


def _same_run(one: Stopwatch, other: Stopwatch) -> bool:
    return one.answer[0] == other.answer[0] and math.isclose(one.answer[1], other.answer[1])


def sweep_rows() -> Iterator[Row]:
    (ours,) = side_by_side((jobs.sweep, 4))
    settings, sharpes = zip(*ours.answer, strict=True)
    apart = measure(jobs.backtests, list(settings))
    baseline = apart.seconds / len(settings) * math.prod(map(len, jobs.SWEEP.values()))
    same = np.allclose(sharpes, apart.answer, rtol=0, atol=1e-9)
    yield Row("Sweep of 4 x 12", ours.seconds, baseline, 15, True, ours.peak, same)


def curve_rows() -> Iterator[Row]:
    eight, hundred = list(DEFAULT_COSTS), np.linspace(DEFAULT_COSTS[0], 0.01, 100).tolist()
    calls = [(jobs.one_run, costs) for costs in (eight, hundred, eight[:1])]
    curve, many, one, apart = side_by_side(*calls, (jobs.separate_runs, eight))
    same = np.allclose(curve.answer, apart.answer, rtol=1e-9, atol=0)
    yield Row("Curve of 8 costs", curve.seconds, apart.seconds, 7, True, curve.peak, same)
    same = np.isclose(many.answer[0], one.answer[0], rtol=1e-9, atol=0)
    yield Row("Curve of 100 costs", many.seconds, one.seconds, 1.25, False, many.peak, same)


def fit_rows() -> Iterator[Row]:
    ours, fresh = side_by_side((jobs.fits, False), (jobs.fits, True))
    each = [1000 * run.seconds / len(run.answer) for run in (ours, fresh)]
    yield Row(
        "One fit of 12 assets", *each, 2, True, ours.peak, aligned(ours.answer, fresh.answer), "ms"
    )


def study_rows() -> Iterator[Row]:
    runs = {}
    for method, target in (("paper", 8), ("sdp", 5)):
        runs[method] = ours = measure(jobs.study, method, 1)
        # Both methods start from the paper's basket, which is what the baseline can check.
        sample = runs["paper"].answer["sample"]
        fresh = measure(jobs.sampled_sdps, sample)
        weights = [np.array([row["weights"].get(x, 0) for x in row["assets"]]) for row in sample]
        same = aligned(weights, fresh.answer)
        baseline = fresh.cpu / len(sample) * ours.answer["count"]
        yield Row(f"Full study, {method}, CPU", ours.cpu, baseline, target, True, ours.peak, same)
    one, two = runs["sdp"], measure(jobs.study, "sdp", 2)
    same = np.array_equal(one.answer["sharpe"], two.answer["sharpe"], equal_nan=True)
    peak = max(two.peak, two.child_peak)
    yield Row("Full study, 2 workers", two.seconds, one.seconds, 1.7, True, peak, same)
    yield Row("The same, memory a process", peak, 1024, 1, False, peak, same, "MB")


def scale_rows() -> Iterator[Row]:
    yield from _scaled("10x assets, in sectors", 10, 1, True, {})
    yield from _scaled("10x assets, no sectors", 10, 1, False, {})
    yield from _scaled("10x bars", 1, 10, True, {})


def _scaled(
    name: str, assets: int, bars: int, sectors: bool, settings: dict[str, Any]
) -> Iterator[Row]:
    # Ten usual runs surround the large one, so that both sides span as much of the machine's
    # drift. A short run's median would miss the slow spells that a long run cannot.
    usual_size = jobs.scaled_backtest, jobs.ASSETS, jobs.BARS, sectors, settings
    usual = [measure(*usual_size) for _ in range(5)]
    large = measure(jobs.scaled_backtest, jobs.ASSETS * assets, jobs.BARS * bars, sectors, settings)
    usual += [measure(*usual_size) for _ in range(5)]
    same = np.allclose([large.answer, usual[0].answer], 1, rtol=1e-9, atol=0)
    seconds = np.mean([run.seconds for run in usual])
    yield Row(f"{name}, time", large.seconds, seconds, 12, False, large.peak, same)
    grown = [run.peak - run.imported for run in (large, usual[0])]
    yield Row(f"{name}, memory", *grown, 12, False, large.peak, same, "MB")


def chain_rows() -> Iterator[Row]:
    yield from _chain("Chain of 10M rows, 21 columns", wide=True)
    yield from _chain("Chain of 10M rows, 9 columns", wide=False)


def _chain(name: str, wide: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "chain.csv"
        measure(chain.write, path, wide)
        ours, pandas = side_by_side((chain.read, path), (chain.read_with_pandas, path))
    same = ours.answer == pandas.answer
    yield Row(name, ours.seconds, pandas.seconds, 1, False, ours.peak, same)
    yield Row("The same, CPU", ours.cpu, pandas.cpu, 1, False, ours.peak, same)
    yield Row("The same, memory", ours.peak, 1500, 1, False, ours.peak, same, "MB")


def help_rows() -> Iterator[Row]:
    script = str(Path(sys.executable).with_name("meanrev"))
    calls = (jobs.command, [script, "--help"]), (jobs.command, ["-c", "import pandas"])
    ours, pandas = side_by_side(*calls)
    same = ours.answer[0] == pandas.answer[0] == 0
    peak = ours.answer[1] / MAXRSS_A_MEGABYTE
    yield Row("meanrev --help", ours.seconds, pandas.seconds, 1.5, False, peak, same)


GROUPS = {
    "backtest": backtest_rows,
    "pairs": pairs_rows,
    "robust": robust_rows,
    "shares": shares_rows,
    "jobs": jobs_rows,
    "command": command_rows,
    "contracts": contracts_rows,
    "sweep": sweep_rows,
    "curve": curve_rows,
    "fit": fit_rows,
    "study": study_rows,
    "scale": scale_rows,
    "robust-scale": lambda: _scaled("Robust, arrays, 10x assets", 10, 1, False, ROBUST),
    "chain": chain_rows,
    "help": help_rows,
}


def main() -> int:
    """Print the rows as they are measured. Only a wrong answer fails."""
    if unknown := set(sys.argv[1:]) - set(GROUPS):
        sys.exit(f"Unknown benchmark {min(unknown)!r}. Choose from {', '.join(GROUPS)}.")
    panel = "Real" if jobs.real_folder() else "Simulated"
    print(f"{panel} panel. The pairs, the shares and the 10x rows are simulated.")
    print("| Job | Measured | Baseline | Ratio | Target | Peak memory | Same answer |")
    print("| --- " * 7 + "|")
    agreed = True
    for name in sys.argv[1:] or GROUPS:
        for row in GROUPS[name]():
            print(row, flush=True)
            agreed &= bool(row.same)
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
