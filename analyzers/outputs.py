"""A result's files: tables, summary, figures and report."""

import json
import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from meanrev.analyzers.gallery import gallery
from meanrev.analyzers.report import render_report
from meanrev.analyzers.sources import Source, backtests_of, summary_of, tracks_of
from meanrev.analyzers.sweep_report import sweep_files
from meanrev.results.backtest import BacktestResult
from meanrev.results.folder import replace_run
from meanrev.study.result import StudyResult
from meanrev.sweep.result import SweepResult
from meanrev.system.files import csv_text, make_folder

_SAVED_FIGURES = ("sharpe_vs_cost", "ladder", "series", "close_up", "frontier_")


def save_results(source: Source | SweepResult, folder: str | os.PathLike[str]) -> dict[str, Any]:
    """Write the command line's files for one backtest, several, a study or a sweep.

    They replace those of the last run in `folder`, all together or not at all. Returns the summary.
    """
    out = make_folder(folder)
    summary = summarised(source)
    return replace_run(out, summary, files_of(source, summary))


def summarised(source: Source | SweepResult) -> dict[str, Any]:
    return source.summary() if isinstance(source, SweepResult) else summary_of(source)


def files_of(source: Source | SweepResult, summary: Mapping[str, Any]) -> dict[str, bytes | str]:
    """The content of each of a result's files but the summary, by name."""
    if isinstance(source, SweepResult):
        return sweep_files(source, summary)
    if isinstance(source, StudyResult):
        names = ("episodes", "baskets", "curves", "frontier")
        tables = {name: getattr(source, name) for name in names}
    else:
        tables = _backtest_tables(dict(zip(tracks_of(source), backtests_of(source), strict=True)))
    figures = gallery(source)
    return {
        **{f"{name}.csv": csv_text(_flattened(table)) for name, table in tables.items()},
        **{f"{name}.png": png for name, png in figures.items() if name.startswith(_SAVED_FIGURES)},
        "report.html": render_report(source, summary, figures),
    }


def _backtest_tables(results: Mapping[str, BacktestResult]) -> dict[str, pd.DataFrame]:
    def tables_of(result: BacktestResult) -> dict[str, pd.DataFrame]:
        return {
            "curve": result.curve.reset_index(),
            "equity": result.equity.reset_index(),
            "positions": result.positions.reset_index(allow_duplicates=True),
            "ladder": result.ladder.reset_index(),
            "attribution": result.attribution.reset_index(),
            "yearly": result.yearly.reset_index(),
            "refits": result.refits.copy(),
            "stale_closes": result.stale_closes.copy(),
            **({"shortfalls": result.shortfalls.copy()} if result.execution == "market" else {}),
        }

    parts: dict[str, list[pd.DataFrame]] = {}
    for label, result in results.items():
        for name, table in tables_of(result).items():
            if len(results) > 1 or name not in ("equity", "positions"):
                table.insert(1, "criterion", label, allow_duplicates=True)
            parts.setdefault(name, []).append(table)
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}


def _flattened(table: pd.DataFrame) -> pd.DataFrame:
    """Pools and weights as JSON, which no ticker's own punctuation can confuse."""
    nested = [name for name in ("pool", "assets", "weights") if name in table.columns]
    nested = [name for name in nested if table[name].dtype == object]
    return table.assign(
        **{name: [json.dumps(x, ensure_ascii=False) for x in table[name]] for name in nested}
    )
