"""`save_results` and `write_report`: a result's tables, summary, figures and page, as files."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import pandas as pd

from meanrev.errors import DataError
from meanrev.report.pages import cost_page, report_files
from meanrev.results.backtest import BacktestResult
from meanrev.results.comparison import Backtests
from meanrev.results.result import MissingTableError, Result, table_files
from meanrev.results.saved.folder import replace_run
from meanrev.study.result import StudyResult
from meanrev.sweep.result import SweepResult
from meanrev.system.files import make_folder, write_atomically

Reportable = BacktestResult | Sequence[BacktestResult] | StudyResult | SweepResult


@runtime_checkable
class CostAnalyzer(Protocol):
    """`SharpeVsCost`, as a report sees it."""

    _about: dict[str, Any]

    def to_frame(self) -> pd.DataFrame: ...

    def capacity(self) -> pd.DataFrame: ...


def save_results(source: Reportable, folder: str | os.PathLike[str]) -> dict[str, Any]:
    """Write the command line's files: a CSV for each table, summary.json, figures and report.html.

    They replace those of the last run in `folder`, all together or not at all.

    Args:
        source: A backtest, several on the same data, a study or a sweep, live or loaded.
        folder: Where to write. It is made if need be.

    Returns:
        The content of summary.json, with each other file's SHA-256 under `files`.

    Raises:
        SettingsError: If `source` is none of those.
        DataError: If the folder cannot be written, the backtests ran on different data or come
            from unlike versions, or a loaded study is too old to have a pooled Sharpe ratio.

    Example:
        >>> from meanrev.analyzers import save_results
        >>> from meanrev.feeds import simulate_panel
        >>> from meanrev.strategies import backtest
        >>> result = backtest(*simulate_panel(assets=12, days=320), criterion="pca")
        >>> "curve.csv" in save_results(result, "results")["files"]
        True
    """
    out = make_folder(folder)
    summary = summary_of(source)
    return replace_run(out, summary, files_of(source, summary))


def write_report(
    source: Reportable | CostAnalyzer | pd.DataFrame, path: str | os.PathLike[str]
) -> Path:
    """Write the HTML report alone: one file, which needs no network.

    The page of an older folder's result says what that folder lacks.

    Args:
        source: A backtest, several on the same data, a study or a sweep, live or loaded. A
            `SharpeVsCost` of any strategy, or the table of `rerun_at_costs`, gives a page on its
            curve. The first also has its capacity, if its feeds have volume.
        path: The file to write, or to replace.

    Returns:
        The file's path.

    Raises:
        SettingsError: If `source` is none of those.
        DataError: If the file cannot be written, the backtests ran on different data or come from
            unlike versions, or a loaded study is too old to have a pooled Sharpe ratio.

    Example:
        >>> from meanrev.analyzers import write_report
        >>> from meanrev.feeds import simulate_panel
        >>> from meanrev.strategies import backtest
        >>> result = backtest(*simulate_panel(assets=12, days=320), criterion="pca")
        >>> write_report(result, "report.html").name
        'report.html'
    """
    if isinstance(source, CostAnalyzer):
        curve, capacity = source.to_frame(), None
        with suppress(MissingTableError):
            capacity = source.capacity()
        return write_atomically(path, cost_page(curve, source._about, capacity))
    if isinstance(source, pd.DataFrame):
        return write_atomically(path, cost_page(source, {}))
    return write_atomically(path, report_files(_whole(source), summary_of(source))["report.html"])


def summary_of(source: Reportable) -> dict[str, Any]:
    """The content of summary.json, but for its record of the other files."""
    result = _whole(source)
    summary = result.summary()
    if isinstance(result, StudyResult) and "pooled_sharpe" not in result.curves:
        raise DataError(
            f"{result.folder} holds only the paper's measure, which is biased upward, and too "
            "little to find the pooled Sharpe ratio that a report leads with. Run the study again: "
            "with its checkpoints, nothing is fitted twice."
        )
    # Saved again, an edited file would have a good SHA-256, so the record must say that it was.
    parts: Sequence[Result] = result if isinstance(result, Backtests) else [result]
    changed = {name for one in parts if one._origin for name in one._origin.changed}
    if edited := sorted(name for name in changed if name.endswith(".csv")):
        warning = (
            f"These numbers were loaded from files that had changed since the run was saved: "
            f"{', '.join(edited)}."
        )
        for kind in ("warnings", "alerts"):
            summary["data"].setdefault(kind, []).append(warning)
    return summary


def files_of(source: Reportable, summary: Mapping[str, Any]) -> dict[str, bytes | str]:
    """The content of each of a result's files but the summary, by name."""
    result = _whole(source)
    return {**table_files(result), **report_files(result, summary)}


def _whole(source: Reportable) -> Backtests | StudyResult | SweepResult:
    return source if isinstance(source, StudyResult | SweepResult) else Backtests.of(source)
