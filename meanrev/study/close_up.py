"""One episode of a study, bar by bar."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from meanrev.books.pools import fill_gaps
from meanrev.errors import SettingsError
from meanrev.measures.performance import account_sharpe, simple_returns
from meanrev.panels.calendar import days_between
from meanrev.study.episodes import fit_variants, trade_episodes
from meanrev.study.plan import Plan
from meanrev.trading.rule import Book

_SHOWN = ("pca", "sparse_pca", "crossing")


@dataclass(frozen=True, eq=False)
class CloseUp:
    """The pool's prices, then tables with a column for each criterion. Wealth starts at 1."""

    prices: pd.DataFrame
    weights: pd.DataFrame
    in_sample: pd.DataFrame
    out_of_sample: pd.DataFrame
    position: pd.DataFrame
    cumulative_cost: pd.DataFrame
    wealth: pd.DataFrame
    mean: "pd.Series[float]"
    sharpe: "pd.Series[float]"


def close_up(
    plan: Plan, bars: pd.DataFrame, baskets: pd.DataFrame, window: int | None, pool: int
) -> CloseUp:
    """Fit and trade one pool again, at the headline settings and the chosen commission."""
    rows = baskets[(baskets["pool"] == pool) & baskets["score"].notna()]
    rows = rows if window is None else rows[rows["window"] == window]
    if rows.empty:
        raise SettingsError(f"The study has no pool {pool} in window {window}. See its baskets.")
    start, settings = plan.starts[rows["window"].iloc[0]], plan.settings
    prices = bars.iloc[start : start + plan.length][list(rows["assets"].iloc[0])]
    fitted = fit_variants(prices.to_numpy(), [plan.headline(name) for name in _SHOWN], settings)
    weights = np.array([one.weights for one in fitted])
    book = Book.of(weights[:, None], [one.fit for one in fitted])

    refit = settings.in_sample - 1
    dates = pd.DatetimeIndex(prices.index[refit:])
    later = prices.to_numpy()[refit:, None].repeat(len(_SHOWN), axis=1)
    statement, units = trade_episodes(book, later, days_between(dates), [plan.commission], settings)
    wealth, fees, position = (x[..., 0] for x in (statement.wealth, statement.fees, units))
    values = pd.DataFrame(fill_gaps(prices.to_numpy()) @ weights.T, prices.index, _SHOWN)
    return CloseUp(
        prices=prices,
        weights=pd.DataFrame(weights.T, prices.columns, _SHOWN),
        in_sample=values.iloc[: refit + 1],
        out_of_sample=values.iloc[refit:],
        position=pd.DataFrame(position, dates, _SHOWN),
        cumulative_cost=pd.DataFrame(fees.cumsum(axis=0), dates, _SHOWN),
        wealth=pd.DataFrame(wealth, dates, _SHOWN),
        mean=pd.Series(book.mean[:, 0], _SHOWN),
        sharpe=pd.Series(account_sharpe(simple_returns(wealth), plan.periods_per_year), _SHOWN),
    )
