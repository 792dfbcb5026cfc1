"""A study's windows as tables: a row for each basket, for each episode, and for each setting."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from meanrev.arrays import Floats
from meanrev.measures.curve import with_resamples
from meanrev.measures.inference import RESAMPLES
from meanrev.study.episodes import MEASURED
from meanrev.study.plan import Plan, Variant
from meanrev.study.window import WindowResult

_MEASURES = ("sharpe", "sharpe_delayed", "cost_bp", "total_return", "max_drawdown", "turnover")


def joined(windows: Sequence[WindowResult], name: str) -> NDArray[Any]:
    """One array over the pools of every window."""
    return np.concatenate([window[name] for window in windows])


def basket_table(plan: Plan, bars: pd.DataFrame, windows: Sequence[WindowResult]) -> pd.DataFrame:
    """A row for each window, pool and variant."""
    names, variants = bars.columns.tolist(), plan.variants
    rows = []
    for number, (start, window) in enumerate(zip(plan.starts, windows, strict=True)):
        date = bars.index[start + plan.settings.in_sample - 1]
        for rank, members in enumerate(window["members"].tolist()):
            assets = tuple(names[i] for i in members if i >= 0)
            shared = str(window["sector"][rank]) or None, assets, window["score"][rank]
            for variant, reason, weights in zip(
                variants,
                window["reason"][rank].tolist(),
                window["weights"][rank].tolist(),
                strict=True,
            ):
                legs = {name: x for name, x in zip(assets, weights, strict=False) if x}
                status = "failed" if reason else "ok"
                rows.append((number, date, rank, *variant.plain(), status, reason, *shared, legs))
    keys = ["window", "date", "pool", *Variant._fields, "status", "reason"]
    table = pd.DataFrame(rows, columns=[*keys, "sector", "assets", "score", "weights"])
    table[list(MEASURED)] = joined(windows, "diagnostics").reshape(len(table), -1)
    return table


def episode_table(
    plan: Plan, baskets: pd.DataFrame, windows: Sequence[WindowResult]
) -> pd.DataFrame:
    """A row for each basket and cost. One that failed or never traded has no Sharpe ratio."""
    keys = baskets[["window", "date", "pool", *Variant._fields, "reason"]]
    table = keys.iloc[np.arange(len(keys)).repeat(len(plan.costs))].reset_index(drop=True)
    table["cost"] = np.tile(plan.costs, len(keys))
    for name in (*_MEASURES, "ruined"):
        table[name] = joined(windows, name)[..., :-1].ravel()
    outcome = np.select([table["reason"] != "", table["ruined"], table["sharpe"].isna()], [1, 2, 3])
    table["status"] = np.array(["ok", "failed", "ruined", "flat"], dtype=object)[outcome]
    table["reason"] = table.pop("reason")
    return table


def mean_over_episodes(windows: Sequence[WindowResult], name: str, weights: Floats) -> Floats:
    """`(rows, variants, accounts)` means, given `(rows, windows)` counts of each window."""
    totals = np.array([np.nansum(window[name], axis=0) for window in windows])
    counts = np.array([(~np.isnan(window[name])).sum(axis=0) for window in windows])
    total, count = (np.tensordot(weights, part, axes=1) for part in (totals, counts))
    return np.asarray(total / np.where(count > 0, count, np.nan))


def resample_windows(windows: Sequence[WindowResult], name: str, seed: int) -> Floats:
    """The mean over episodes as the first row, and its bootstrap below.

    Pools of one window share assets and dates, so whole windows are drawn.
    """
    count = len(windows)
    draws = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), RESAMPLES)
    means = mean_over_episodes(windows, name, draws.astype(float))
    traded = sum((~np.isnan(window[name])).any(axis=0) for window in windows)
    # A resample with no trade earned nothing. One window alone says nothing of the spread.
    resampled = np.where(np.asarray(traded) > 1, np.nan_to_num(means), np.nan)
    return np.concatenate([mean_over_episodes(windows, name, np.ones((1, count))), resampled])


def curve_columns(windows: Sequence[WindowResult]) -> dict[str, NDArray[Any]]:
    """`(variants, accounts)` means of every measure, and counts of how episodes ended."""
    once = np.ones((1, len(windows)))
    undefined = np.isnan(joined(windows, "sharpe"))
    failed = np.broadcast_to((joined(windows, "reason") != "")[..., None], undefined.shape)
    return {
        **{name: mean_over_episodes(windows, name, once)[0] for name in _MEASURES},
        "episodes": np.full(undefined.shape[1:], len(undefined)),
        "failed": failed.sum(axis=0),
        "flat": (undefined & ~failed).sum(axis=0),
        "ruined": joined(windows, "ruined").sum(axis=0),
    }


def by_date(
    plan: Plan, bars: pd.DataFrame, windows: Sequence[WindowResult], name: str
) -> pd.DataFrame:
    """A bar-by-bar mean over pools, with a column for each variant and account.

    Where windows overlap, their values are averaged.
    """
    values = np.concatenate([window[name].reshape(len(window[name]), -1) for window in windows])
    count = len(windows[0][name])
    rows = np.concatenate([start + plan.length - count + np.arange(count) for start in plan.starts])
    return pd.DataFrame(values, index=bars.index[rows]).groupby(level=0).mean()


def pooled_sharpes(
    plan: Plan, bars: pd.DataFrame, windows: Sequence[WindowResult], name: str, seed: int
) -> Floats:
    """The Sharpe ratio of the pools' mean return as the first row, and its bootstrap below.

    A mean of short episodes' ratios is biased for a contrarian rule: the episodes in which it loses
    are those in which its position, and so the ratio's denominator, grows. One long series is not.
    """
    returns = by_date(plan, bars, windows, name).to_numpy()
    sharpes = with_resamples(returns, plan.periods_per_year, seed)
    return sharpes.reshape(len(sharpes), len(plan.variants), -1)
