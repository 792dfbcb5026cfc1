"""One episode of a study, bar by bar."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meanrev.books.pools import fill_gaps
from meanrev.errors import SettingsError
from meanrev.measures.performance import account_sharpe, simple_returns
from meanrev.study.episodes import Episodes, fit_variants, in_sample_of
from meanrev.study.plan import Plan
from meanrev.trading.market import Market
from meanrev.trading.trader import Trader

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
    plan: Plan, markets: Sequence[Market], baskets: pd.DataFrame, window: int | None, pool: int
) -> CloseUp:
    """Fit and trade one pool again, at the headline settings and the chosen commission."""
    rows = baskets[(baskets["pool"] == pool) & baskets["score"].notna()]
    rows = rows if window is None else rows[rows["window"] == window]
    if rows.empty:
        raise SettingsError(f"The study has no pool {pool} in window {window}. See its baskets.")
    market, assets = markets[rows["window"].iloc[0]], list(rows["assets"].iloc[0])
    columns, refit = [plan.assets.index(name) for name in assets], plan.settings.in_sample - 1
    prices, dates = (
        pd.DataFrame(market.prices[:, columns], market.dates, assets),
        market.dates[refit:],
    )
    fitted = fit_variants(
        plan, market, in_sample_of(plan, market), columns, [plan.headline(name) for name in _SHOWN]
    )
    weights = np.array([one.weights for one in fitted])
    episodes = Episodes(plan, market, np.array([columns]), weights[None])

    position = np.zeros((len(dates), len(_SHOWN)))

    def note_units(bar: int, trader: Trader) -> None:
        position[bar] = trader.units.sum(-1)[:, 0]

    statement = episodes.trade([plan.commission], watch=note_units)
    wealth, fees = statement.wealth[..., 0], statement.fees[..., 0]
    values = pd.DataFrame(fill_gaps(prices.to_numpy()) @ weights.T, prices.index, _SHOWN)
    return CloseUp(
        prices=prices,
        weights=pd.DataFrame(weights.T, prices.columns, _SHOWN),
        in_sample=values.iloc[: refit + 1],
        out_of_sample=values.iloc[refit:],
        position=pd.DataFrame(position, dates, _SHOWN),
        cumulative_cost=pd.DataFrame(fees.cumsum(axis=0), dates, _SHOWN),
        wealth=pd.DataFrame(wealth, dates, _SHOWN),
        mean=pd.Series(episodes.book.mean[:, 0], _SHOWN),
        sharpe=pd.Series(account_sharpe(simple_returns(wealth), plan.periods_per_year), _SHOWN),
    )
