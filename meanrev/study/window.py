"""One window of a study: the unit of parallel work, and of saved work."""

from itertools import islice

import numpy as np
from threadpoolctl import threadpool_limits

from meanrev.books.pools import TOO_FEW_ELIGIBLE, search_pools
from meanrev.study.episodes import Attempt, fit_variants, in_sample_of
from meanrev.study.plan import Plan
from meanrev.study.trading import WindowResult, trade_window
from meanrev.trading.market import Market


def run_window(plan: Plan, market: Market) -> WindowResult:
    """Find the window's best pools, and fit and trade every variant on each."""
    # One thread, so that workers do not compete, and sums round alike however many there are.
    with threadpool_limits(1):
        return trade_window(plan, market, _fit(plan, market))


def _fit(plan: Plan, market: Market) -> WindowResult:
    variants, window = plan.variants, in_sample_of(plan, market)
    ranked = search_pools(window.compared, plan.sectors, plan.settings)
    pools = list(islice(ranked, plan.grid.pools))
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
