"""A result's files: tables, summary, figures and report."""

import os
from collections.abc import Mapping
from typing import Any

from meanrev.report.gallery import gallery
from meanrev.report.run_page import render_report
from meanrev.report.saved_tables import table_files
from meanrev.report.sources import Source, summary_of
from meanrev.report.sweep_page import sweep_files
from meanrev.results.saved.folder import replace_run
from meanrev.sweep.result import SweepResult
from meanrev.system.files import make_folder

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
        return {**sweep_files(source, summary), **table_files(source)}
    figures = gallery(source)
    return {
        **table_files(source),
        **{f"{name}.png": png for name, png in figures.items() if name.startswith(_SAVED_FIGURES)},
        "report.html": render_report(source, summary, figures),
    }
