"""Which tables a result saves: its own, and all that its plots need."""

import pandas as pd

from meanrev.report.figures.curves import ladder_curves
from meanrev.report.figures.timelines import mean_positions
from meanrev.report.sources import Source, backtests_of, tracks_of
from meanrev.results.backtest import BacktestResult
from meanrev.results.saved.csv_files import TableWriter
from meanrev.study.result import StudyResult
from meanrev.sweep.result import TABLES, SweepResult


def table_files(source: Source | SweepResult) -> dict[str, str]:
    """The content of each CSV file, and of the record by which `load_results` reads them."""
    writer = TableWriter()
    if isinstance(source, SweepResult):
        for name in TABLES:
            writer.add(name, getattr(source, name))
        writer.note("about", source._about)
    elif isinstance(source, StudyResult):
        _add_study(writer, source)
    else:
        results = backtests_of(source)
        for label, result in zip(tracks_of(source), results, strict=True):
            _add_backtest(writer, label, result, several=len(results) > 1)
    return writer.files()


def _add_backtest(writer: TableWriter, label: str, result: BacktestResult, several: bool) -> None:
    for name in ("curve", "delayed_curve", "ladder", "attribution", "yearly", "refits"):
        writer.add(name, getattr(result, name), label)
    writer.add("stale_closes", result.stale_closes, label)
    writer.add("shortfalls", result.shortfalls, label, own_file=result.execution == "market")
    writer.add("ladder_curves", ladder_curves(result), label)
    for name in ("equity", "positions", "returns"):
        writer.add(name, getattr(result, name), label, labelled=several)
    exposure = pd.concat([result.leverage, result.net_exposure, result.turnover], axis=1)
    writer.add("exposure", exposure, label, labelled=several)
    writer.add("targets", result.targets, label, labelled=several, header=("asset", "contracts"))
    if (shares := mean_positions(result)) is not None:
        writer.add("_mean_positions", shares, label, own_file=False)


def _add_study(writer: TableWriter, study: StudyResult) -> None:
    for name in ("episodes", "baskets", "curves", "frontier"):
        writer.add(name, getattr(study, name))
    for label, track in tracks_of(study).items():
        series = {name: getattr(track, name) for name in ("returns", "leverage", "turnover")}
        writer.add("pooled", pd.DataFrame(series), label)
    if ((study.baskets["pool"] == 0) & study.baskets["score"].notna()).any():
        for name, table in vars(study.close_up()).items():
            writer.add(f"_close_up_{name}", table, own_file=False)
