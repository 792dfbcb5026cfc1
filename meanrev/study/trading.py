"""A window's fitted baskets, traded at every cost, at none, and a bar late."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from meanrev.measures.performance import account_sharpe, measures, per_wealth, returns_of
from meanrev.study.episodes import Episodes
from meanrev.study.plan import Plan
from meanrev.trading.market import Market

# Named arrays over (pools, variants, ...). This is also what a checkpoint holds.
WindowResult = dict[str, NDArray[Any]]

_WITHOUT_COST = ("sharpe", "sharpe_delayed", "returns", "returns_delayed")


def trade_window(plan: Plan, market: Market, fitted: WindowResult) -> WindowResult:
    """Add the measures of each episode, and the mean over pools of each bar."""
    episodes = Episodes(plan, market, fitted["members"], fitted["weights"])
    shape, costs = fitted["weights"].shape[:2], (0.0, *plan.accounts)
    statement, delayed = episodes.trade(costs), returns_of(episodes.trade(costs, extra_delay=1))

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
    fitted = fitted | {"missing_carry": np.array(episodes.legs_without_carry)}
    return fitted | free | {name: values[..., 1:] for name, values in traded.items()}


def brought_up_to_date(plan: Plan, market: Market, saved: WindowResult) -> WindowResult:
    """A saved window with every measure. One that lacks some has its baskets traded again."""
    if "free_returns" in saved:
        return saved
    with threadpool_limits(1):
        return trade_window(plan, market, saved)
