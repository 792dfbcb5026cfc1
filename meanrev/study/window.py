"""One window of a study, fitted and then traded: the unit of parallel work, and of saved work."""

from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from meanrev.arrays import Bools
from meanrev.books.pools import TOO_FEW_ELIGIBLE
from meanrev.measures.performance import account_sharpe, measures, per_wealth, returns_of
from meanrev.parallel.checkpoint import Arrays
from meanrev.settings.parts import OwnFunction
from meanrev.study.episodes import Attempt, Episodes, fit_variants, in_sample_of
from meanrev.study.plan import Plan
from meanrev.trading.market import Market

# Named arrays over (pools, variants, ...). This is also what a checkpoint holds.
WindowResult = dict[str, NDArray[Any]]

_WITHOUT_COST = ("sharpe", "sharpe_delayed", "returns", "returns_delayed")


def run_window(plan: Plan, market: Market) -> WindowResult:
    """Find the window's best pools, and fit and trade every variant on each."""
    # One thread, so that workers do not compete, and sums round alike however many there are.
    with threadpool_limits(1):
        return trade_window(plan, market, _fit(plan, market))


def _fit(plan: Plan, market: Market) -> WindowResult:
    variants, window = plan.variants, in_sample_of(plan, market)
    pools = list(islice(window.pools(plan.settings), plan.grid.pools))
    fitted = [fit_variants(plan, market, window, pool.assets, variants) for pool in pools]
    if not pools:  # the window stays on record, as one failure for each variant
        fitted = [[Attempt(np.zeros(0), reason=TOO_FEW_ELIGIBLE)] * len(variants)]

    shape, width = (len(fitted), len(variants)), max(map(len, pools), default=1)
    members, weights = np.full((shape[0], width), -1), np.zeros((*shape, width))
    for i, pool in enumerate(pools):
        members[i, : len(pool)] = pool.assets
        weights[i, :, : len(pool)] = [one.weights for one in fitted[i]]
    return {
        "members": members,
        "score": np.array([pool.score for pool in pools] or [np.nan]),
        "sector": np.array([pool.sector or "" for pool in pools] or [""]),
        "weights": weights,
        "diagnostics": np.array([[one.diagnostics for one in row] for row in fitted]),
        "reason": np.array([[one.reason for one in row] for row in fitted]),
    }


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


def own_in_window(saved: Arrays, plan: Plan, market: Market) -> dict[str, bool]:
    """For each own function, whether it gave a basket or a trade in this window."""
    shown = {
        f"criterion {variant.criterion}": bool((saved["reason"][:, place] == "").any())
        for place, variant in enumerate(plan.variants)
        if isinstance(variant.criterion, OwnFunction)
    }
    if isinstance(plan.settings.rule, OwnFunction):
        shown[f"rule {plan.settings.rule}"] = bool((saved["traded"] > 0).any())
    return shown


def legs_of(plan: Plan, window: WindowResult) -> Bools:
    """Whether each asset is a leg of any of the window's baskets."""
    return np.isin(np.arange(len(plan.assets)), window["members"][window["weights"].any(axis=1)])
