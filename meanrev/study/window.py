"""One window of a study: the unit of parallel work, and of saved work."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from meanrev.arrays import Floats
from meanrev.performance import measures, per_wealth, sharpe_ratio, simple_returns
from meanrev.pools import TOO_FEW_ELIGIBLE, search_pools
from meanrev.study.episodes import Fitted, fit_variants, trade_episodes
from meanrev.study.plan import Plan
from meanrev.trading.rule import Book

# Named arrays over (pools, variants, ...). This is also what a checkpoint holds.
WindowResult = dict[str, NDArray[Any]]


def run_window(plan: Plan, prices: Floats, days: Floats) -> WindowResult:
    """Find the window's best pools, and fit and trade every variant on each."""
    # One thread, so that workers do not compete, and sums round alike however many there are.
    with threadpool_limits(1):
        return _run(plan, np.ascontiguousarray(prices), days)


def _run(plan: Plan, prices: Floats, days: Floats) -> WindowResult:
    settings, variants = plan.settings, plan.variants
    ranked = search_pools(prices[: settings.in_sample], plan.sectors, settings)
    pools = list(islice(ranked, plan.grid.pools))
    fitted = [fit_variants(prices[:, list(pool)], variants, settings) for pool in pools]
    if not pools:  # the window stays on record, as one failure for each variant
        fitted = [[Fitted(np.zeros(0), reason=TOO_FEW_ELIGIBLE)] * len(variants)]

    # Pools are padded to one width, with no weight on the padding, and traded as one batch.
    shape, width = (len(fitted), len(variants)), max(map(len, pools), default=1)
    members, weights = np.full((shape[0], width), -1), np.zeros((*shape, width))
    for i, pool in enumerate(pools):
        members[i, : len(pool)] = pool.assets
        weights[i, :, : len(pool)] = [one.weights for one in fitted[i]]
    book = Book.of(weights.reshape(-1, 1, width), [one.fit for row in fitted for one in row])
    later = prices[settings.in_sample - 1 :, members.repeat(len(variants), axis=0)]
    market = book, np.ascontiguousarray(later), days[settings.in_sample - 1 :], plan.accounts
    statement, _ = trade_episodes(*market, settings)
    delayed, _ = trade_episodes(*market, replace(settings, delay=settings.delay + 1))

    by_episode = measures(statement, plan.periods_per_year)
    by_episode["sharpe_delayed"] = sharpe_ratio(
        simple_returns(delayed.wealth), plan.periods_per_year
    )
    by_bar = {
        "returns": simple_returns(statement.wealth),
        "leverage": per_wealth(statement.gross, statement.wealth),
        "traded": per_wealth(statement.traded, statement.wealth),
    }
    return {
        "members": members,
        "score": np.array([pool.score for pool in pools] or [np.nan]),
        "sector": np.array([pool.sector or "" for pool in pools] or [""]),
        "weights": weights,
        "diagnostics": np.array([[one.diagnostics for one in row] for row in fitted]),
        "reason": np.array([[one.reason for one in row] for row in fitted]),
        **{name: values.reshape(*shape, -1) for name, values in by_episode.items()},
        # (bars, variants, accounts), averaged over the pools
        **{name: x.reshape(len(x), *shape, -1).mean(axis=1) for name, x in by_bar.items()},
    }
