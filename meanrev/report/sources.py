"""Backtests and studies in one shape, so that figures and reports serve both."""

from collections.abc import Sequence
from typing import Any

from meanrev.errors import SettingsError
from meanrev.results.backtest import BacktestResult
from meanrev.results.comparison import summarise_backtests
from meanrev.results.saved.loaded import (
    Loaded,
    LoadedBacktest,
    LoadedStudy,
    LoadedTrack,
)
from meanrev.study.result import Headline, StudyResult

Source = BacktestResult | Sequence[BacktestResult] | StudyResult
Backtest = BacktestResult | LoadedBacktest
Study = StudyResult | LoadedStudy
Drawable = Backtest | Sequence[Backtest] | Study
Track = BacktestResult | Headline | LoadedTrack


def backtests_of(source: BacktestResult | Sequence[BacktestResult]) -> list[BacktestResult]:
    """Live ones, as a report needs."""
    results = list(source) if isinstance(source, Sequence) else [source]
    if any(isinstance(result, Loaded) for result in results):
        raise SettingsError(
            "A loaded result has no prices, so it can be plotted but not saved or reported again. "
            "Copy its folder, which has its report.html."
        )
    _require_backtests(results)
    return results


def tracks_of(source: Drawable) -> dict[str, Track]:
    """Each backtest, or each criterion of a study at its headline setting, by its label."""
    tracks: Sequence[Track]
    if isinstance(source, Study):
        tracks = source._headlines()
    else:
        _require_backtests(tracks := list(source) if isinstance(source, Sequence) else [source])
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


def _require_backtests(results: Sequence[object]) -> None:
    if not results or not all(isinstance(result, Backtest) for result in results):
        raise SettingsError("Pass the result of backtest or run_study, or a list of backtests.")
