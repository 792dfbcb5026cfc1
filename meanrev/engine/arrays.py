"""A backtest on arrays alone. It shares the refits, signals and trader with the strategy."""

from collections.abc import Mapping, Sequence
from contextlib import closing

import numpy as np
from threadpoolctl import threadpool_limits

from meanrev.books.pools import fill_gaps
from meanrev.books.refit import check_universe, refit
from meanrev.books.window import Refit, Window
from meanrev.engine.prepared import PreparedRun
from meanrev.errors import SettingsError
from meanrev.panels.calendar import periods_per_year
from meanrev.parallel.workers import share_tasks
from meanrev.results.record import RunRecord
from meanrev.settings.catalogue import Settings
from meanrev.system.progress import Progress
from meanrev.trading.book import Book
from meanrev.trading.market import Market
from meanrev.trading.rules import Signal
from meanrev.trading.signals import bars_to_next_refit, refit_bars, signals_of


def window_at(prepared: PreparedRun, bar: int) -> Window:
    """A copy of the bars up to this one, so that a refit has no way to later ones."""
    market = prepared.market.between(bar + 1 - prepared.settings.in_sample, bar + 1)
    view = prepared.settings.rebase, prepared.settings.mean_window
    return Window(market.prices.copy(), market.dates, prepared.universe, *view)


def refits_of(
    prepared: PreparedRun, jobs: int | None, report: Progress, bars: Sequence[int] = ()
) -> dict[int, Refit]:
    """Every refit by its bar, or those on these `bars`, on `jobs` processes."""
    bars = bars or refit_bars(prepared.settings, prepared.market.dates)
    settings = prepared.settings.without_tables()
    found: dict[int, Refit] = {}
    if jobs == 1:
        for bar, end in zip(bars, [*bars[1:], len(prepared.market)], strict=True):
            found[bar] = refit(window_at(prepared, bar), settings)
            report(end, len(prepared.market))
        return found
    tasks = {bar: (window_at(prepared, bar), settings) for bar in bars}
    with closing(share_tasks(_on_one_thread, tasks, jobs)) as work:
        for bar, one in work:
            found[bar] = one
            report(len(found) * len(prepared.market) // len(bars), len(prepared.market))
    return {bar: found[bar] for bar in bars}


def signals_from(settings: Settings, market: Market, books: Mapping[int, Book]) -> list[Signal]:
    """The signals from the first refit on. `books` are keyed by their bar in the whole market."""
    first = min(books)
    lives = {bar - first: bars_to_next_refit(settings, market.dates[: bar + 1]) for bar in books}
    from_first = {bar - first: book for bar, book in books.items()}
    known = fill_gaps(market.prices[: first + 1])
    return signals_of(settings, market.between(first), from_first, known, lives)


def untraded_run(prepared: PreparedRun, refits: dict[int, Refit]) -> RunRecord:
    """The signals of these refits, in an account that has held nothing."""
    settings, market, first = prepared.settings, prepared.market, min(refits)
    prepared.require_spreads({bar: one.book.held_assets() for bar, one in refits.items()})
    return RunRecord(
        equity=np.full(len(market), prepared.cash),
        positions=np.zeros(market.prices.shape),
        targets=np.zeros(market.prices.shape[1]),
        settings=settings,
        commissions=prepared.commissions,
        assets=prepared.universe.names,
        sectors=prepared.universe.sectors,
        market=market,
        volume=prepared.volume,
        refits=refits,
        signals=signals_from(settings, market, {bar: one.book for bar, one in refits.items()}),
        periods_per_year=settings.periods_per_year or periods_per_year(market.dates[first:]),
    )


def signals_on_arrays(prepared: PreparedRun, jobs: int | None, progress: Progress) -> RunRecord:
    """The run's signals, which its result trades in one pass with its curve."""
    if prepared.settings.execution == "market":
        raise SettingsError(
            "execution='market' leaves the fills to backtrader's broker, so it needs "
            "engine='cerebro'. On arrays, delay=1 fills at the next close."
        )
    check_universe(prepared.universe, prepared.settings)
    return untraded_run(prepared, refits_of(prepared, jobs, progress))


def _on_one_thread(window: Window, settings: Settings) -> Refit:
    with threadpool_limits(1):
        return refit(window, settings)
