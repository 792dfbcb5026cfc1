"""A window's fitted baskets, traded at every cost, at none, and a bar late."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from meanrev.arrays import Floats
from meanrev.baskets.reversion import ARFit, fit_ar
from meanrev.books.pools import fill_gaps
from meanrev.measures.performance import account_sharpe, measures, per_wealth, returns_of
from meanrev.study.episodes import trade_episodes
from meanrev.study.plan import Plan
from meanrev.trading.rule import Book

# Named arrays over (pools, variants, ...). This is also what a checkpoint holds.
WindowResult = dict[str, NDArray[Any]]

_WITHOUT_COST = ("sharpe", "sharpe_delayed", "returns", "returns_delayed")
_FLAT = ARFit(0.0, 0.0, 1.0)


def trade_window(plan: Plan, prices: Floats, days: Floats, fitted: WindowResult) -> WindowResult:
    """Add the measures of each episode, and the mean over pools of each bar.

    Pools are padded to one width, with no weight on the padding, and traded as one batch.
    """
    settings, members, weights = plan.settings, fitted["members"], fitted["weights"]
    shape, refit = weights.shape[:2], settings.in_sample - 1
    fits = []
    for assets, baskets in zip(members, weights, strict=True):
        history = fill_gaps(prices[: refit + 1, assets[assets >= 0]])
        fits += [fit_ar(history @ y[assets >= 0]) if y.any() else _FLAT for y in baskets]
    book = Book.of(weights.reshape(-1, 1, weights.shape[2]), fits)
    later = np.ascontiguousarray(prices[refit:, members.repeat(shape[1], axis=0)])
    market = book, later, days[refit:], (0.0, *plan.accounts)
    statement, _ = trade_episodes(*market, settings)
    delayed = returns_of(trade_episodes(*market, replace(settings, delay=settings.delay + 1))[0])

    by_episode = measures(statement, plan.periods_per_year)
    by_episode["sharpe_delayed"] = account_sharpe(delayed, plan.periods_per_year)
    by_bar = {
        "returns": returns_of(statement),
        "returns_delayed": delayed,
        "leverage": per_wealth(statement.gross, statement.wealth),
        "traded": per_wealth(statement.traded, statement.wealth),
    }
    traded = {name: values.reshape(*shape, -1) for name, values in by_episode.items()}
    traded |= {name: x.reshape(len(x), *shape, -1).mean(axis=1) for name, x in by_bar.items()}
    free = {f"free_{name}": traded[name][..., :1] for name in _WITHOUT_COST}
    return fitted | free | {name: values[..., 1:] for name, values in traded.items()}


def brought_up_to_date(
    plan: Plan, prices: Floats, days: Floats, saved: WindowResult
) -> WindowResult:
    """A saved window with every measure. One that lacks some has its baskets traded again."""
    if "free_returns" in saved:
        return saved
    with threadpool_limits(1):
        return trade_window(plan, np.ascontiguousarray(prices), days, saved)
