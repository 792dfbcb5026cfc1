"""Backtests and studies in one shape, so that figures and reports serve both."""

from collections.abc import Sequence
from typing import Any

from meanrev.errors import SettingsError
from meanrev.results.backtest import BacktestResult
from meanrev.results.comparison import summarise_backtests
from meanrev.study.result import Headline, StudyResult

Source = BacktestResult | Sequence[BacktestResult] | StudyResult
Track = BacktestResult | Headline


def backtests_of(source: BacktestResult | Sequence[BacktestResult]) -> list[BacktestResult]:
    results = list(source) if isinstance(source, Sequence) else [source]
    if not results or not all(isinstance(result, BacktestResult) for result in results):
        raise SettingsError("Pass the result of backtest or run_study, or a list of backtests.")
    return results


def tracks_of(source: Source) -> dict[str, Track]:
    """Each backtest, or each criterion of a study at its headline setting, by its label."""
    tracks: Sequence[Track]
    tracks = source._headlines() if isinstance(source, StudyResult) else backtests_of(source)
    names = [track.criterion for track in tracks]
    if len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    return dict(zip(names, tracks, strict=True))


def summary_of(source: Source) -> dict[str, Any]:
    """The content of summary.json."""
    if isinstance(source, StudyResult):
        return source.summary()
    return summarise_backtests(backtests_of(source))


def lead_of(source: Source) -> int:
    """The place of the result that a report leads with: the default criterion's, or the first."""
    criteria = (
        source.settings["criteria"]
        if isinstance(source, StudyResult)
        else [one.criterion for one in backtests_of(source)]
    )
    return list(criteria).index("crossing") if "crossing" in criteria else 0
