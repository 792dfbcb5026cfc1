"""When a run earned its returns: by year, and how much in its few best days."""

import numpy as np
import pandas as pd

from meanrev.measures.performance import account_sharpe, drawdown

BEST_DAYS = 10


def by_year(returns: "pd.Series[float]", periods_per_year: float) -> pd.DataFrame:
    rows = {
        year: {
            "bars": len(part),
            "total_return": np.prod(1 + part.to_numpy()) - 1,
            "sharpe": float(account_sharpe(part.to_numpy(), periods_per_year)),
            "max_drawdown": drawdown(part.to_numpy()).max(),
        }
        for year, part in returns.groupby(pd.DatetimeIndex(returns.index).year)
    }
    columns = ["bars", "total_return", "sharpe", "max_drawdown"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="year"), columns)


def without_best_days(returns: "pd.Series[float]", periods_per_year: float) -> dict[str, float]:
    """Sharpe on the other days, and the best days' share of the summed returns, if positive."""
    days = pd.DatetimeIndex(returns.index).normalize()
    best = returns.groupby(days).sum().nlargest(BEST_DAYS)
    rest, total = returns.to_numpy()[~days.isin(best.index)], float(returns.sum())
    return {
        "sharpe_without_best_days": float(account_sharpe(rest, periods_per_year)),
        "best_days_share": float(best.sum()) / total if total > 0 else np.nan,
    }
