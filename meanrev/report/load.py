"""`load_results`."""

import os
import warnings
from typing import TYPE_CHECKING, Any, cast

from meanrev.errors import DataWarning
from meanrev.results.backtest import BacktestResult, loaded_backtest
from meanrev.results.comparison import Backtests
from meanrev.results.provenance import SUMMARY
from meanrev.results.result import Origin, Result
from meanrev.results.saved.first_release import first_release_tables
from meanrev.results.saved.opened import OpenedFolder
from meanrev.study.result import StudyResult, loaded_study
from meanrev.sweep.result import SweepResult, loaded_sweep

if TYPE_CHECKING:
    # Only the folder knows its kind, and a union would make every caller test for it first.
    class AnyResult(BacktestResult, Backtests, StudyResult, SweepResult):
        """To a type checker, it has the names of every kind of result, and no others."""

        returns: Any  # a backtest's is a series, and a sweep's a frame
else:
    AnyResult = BacktestResult | Backtests | StudyResult | SweepResult


def load_results(folder: str | os.PathLike[str]) -> AnyResult:
    """Reopen the backtest, study or sweep that the command line or `save_results` put in `folder`.

    The result has the live one's tables and `summary()`, and can be plotted, saved and reported
    again. It also has `folder`, and `saved`, which is the whole of summary.json. Asking for a table
    that an older version did not save raises a `DataError`, for which `hasattr` gives False.

    Args:
        folder: What was given to `--out` or to `save_results`.

    Returns:
        A `BacktestResult`, a `StudyResult` or a `SweepResult`, as its `kind` says. Several
        backtests come as a sequence that a criterion's name also indexes, and whose tables hold
        the rows of them all. A type checker lets it stand for any of these.

    Raises:
        DataError: If the folder holds no run, is damaged, or is in a newer format. A file that has
            been changed, but can still be read, gives a `DataWarning`.

    Example:
        >>> from meanrev import load_results
        >>> from meanrev.analyzers import save_results
        >>> from meanrev.feeds import simulate_panel
        >>> from meanrev.strategies import backtest
        >>> result = backtest(*simulate_panel(assets=12, days=320), criterion="pca")
        >>> summary = save_results(result, "results")
        >>> load_results("results").equity.equals(result.equity)
        True
    """
    opened = OpenedFolder(folder)
    with opened.blaming(SUMMARY):
        tables = opened.tables() if "files" in opened.summary else first_release_tables(opened)
        result = _result(Origin(opened.path, opened.summary, opened.changed), tables)
    if opened.changed:
        warnings.warn(
            f"Changed since the run was saved in {opened.path}, by their SHA-256: "
            f"{', '.join(opened.changed)}. Their numbers may have been rounded or edited. Restore "
            "the files, or run again.",
            DataWarning,
            stacklevel=2,
        )
    return cast("AnyResult", result)


def _result(origin: Origin, tables: dict[str, dict[str, Any]]) -> Result:
    if origin.saved["kind"] == "sweep":
        return loaded_sweep(origin, tables[""])
    if origin.saved["kind"] == "study":
        return loaded_study(origin, tables)
    if len(tables) != (count := len(origin.saved["results"])):
        raise ValueError(f"it has {count} results, and {len(tables)} were saved")
    results = [loaded_backtest(origin, own, place) for place, own in enumerate(tables.values())]
    return Backtests(results, origin) if count > 1 else results[0]
