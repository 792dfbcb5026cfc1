"""Returns and the measures taken from them. Time is the first axis throughout."""

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats
from meanrev.trading.fees import BASIS_POINT
from meanrev.trading.ledger import Statement

BEST_DAYS = 10


def simple_returns(wealth: Floats, deposits: Floats | None = None) -> Floats:
    """Bar-to-bar returns. The bar that takes wealth to zero or below is -100%, and later ones 0.

    They are time-weighted: a deposit counts as invested from the bar before it shows.
    """
    ruined = np.logical_or.accumulate(wealth <= 0, axis=0)
    invested = wealth[:-1] if deposits is None else wealth[:-1] + deposits[1:]
    emptied = np.where(ruined[1:] & ~ruined[:-1], 0.0, np.ones(invested.shape))
    growth = np.divide(wealth[1:], invested, out=emptied, where=~ruined[:-1] & (invested > 0))
    return np.asarray(np.maximum(growth, 0.0) - 1)


def returns_of(statement: Statement) -> Floats:
    return simple_returns(statement.wealth, statement.deposits)


def is_ruined(returns: Floats) -> Bools:
    return np.asarray((returns <= -1).any(axis=0))


def sharpe_ratio(returns: Floats, periods_per_year: float) -> Floats:
    """`mean / std(ddof=1) * sqrt(periods_per_year)`; NaN if the returns never vary."""
    if len(returns) < 2:
        return np.full(returns.shape[1:], np.nan)
    spread = returns.std(axis=0, ddof=1)
    ratio = returns.mean(axis=0) / np.where(spread > 0, spread, np.nan)
    return np.asarray(ratio * np.sqrt(periods_per_year))


def unless_ruined(sharpes: Floats, returns: Floats) -> Floats:
    """A ruined account scores at most zero.

    Near ruin a small rebound is a huge return, which can make the mean of a total loss positive.
    """
    return np.where(is_ruined(returns), np.minimum(sharpes, 0.0), sharpes)


def account_sharpe(returns: Floats, periods_per_year: float) -> Floats:
    return unless_ruined(sharpe_ratio(returns, periods_per_year), returns)


def drawdown(returns: Floats) -> Floats:
    """The share of peak wealth lost, on each bar."""
    growth = np.cumprod(1 + returns, axis=0)
    return np.asarray(1 - growth / np.maximum(np.maximum.accumulate(growth, axis=0), 1.0))


def per_wealth(amounts: Floats, wealth: Floats) -> Floats:
    """Amounts over wealth, and 0 where there is no wealth."""
    return np.asarray(amounts / np.where(wealth > 0, wealth, np.inf))


def median_of_known(values: Floats) -> float:
    """The median without NaN, or NaN if that is all there is."""
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan


def measures(statement: Statement, periods_per_year: float) -> dict[str, Floats]:
    """The columns of a cost curve, for each account."""
    returns = returns_of(statement)
    traded = statement.traded.sum(axis=0)
    turnover = per_wealth(statement.traded, statement.wealth).sum(axis=0) / max(len(returns), 1)
    return {
        "sharpe": account_sharpe(returns, periods_per_year),
        "cost_bp": statement.fees.sum(axis=0) / np.where(traded > 0, traded, np.nan) / BASIS_POINT,
        "total_return": np.prod(1 + returns, axis=0) - 1,
        "max_drawdown": drawdown(returns).max(axis=0, initial=0.0),
        "turnover": turnover * periods_per_year,
        "ruined": (statement.wealth <= 0).any(axis=0),
    }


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
