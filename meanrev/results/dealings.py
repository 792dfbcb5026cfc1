"""What an account held and traded on each bar, in the one form that the verdict's tests read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats, Ints
from meanrev.measures.inference import interval, resample_accounts
from meanrev.measures.peers import Residuals
from meanrev.measures.performance import per_wealth, sharpe_ratio, unless_ruined
from meanrev.panels.calendar import DAYS_A_YEAR
from meanrev.results.record import RunRecord
from meanrev.results.trades import ListedRecord
from meanrev.trading.listed import leg_spreads

_MOST_ZEROED = 0.2  # of the bars
_CARRY = 0.1  # in logs, by how much a year of rates and dividends may part a forward from its share


@dataclass(frozen=True, eq=False, kw_only=True)
class Dealings:
    """An account's net `returns`, and behind them `(bars, assets)` tables of all that it ever held.

    Amounts are shares of wealth. Those from `traded` on are zero unless listed options were held.

    Attributes:
        in_options: Whether listed options were held, each of which stays in its own expiry.
        held: The value that was held coming into the bar.
        moves: What each unit of that value earned, with its carry or its hedge. NaN if not known.
        unreal: Whether that move began or ended at a price that nobody quoted.
        traded: The value of the straddles that were traded at the close before.
        unpaid: The part of that on which the whole spread was not paid.
        forward_gap: How far the share's log price is from its options' forward, beyond any carry.
        hedge_error: What the hedge earned in shares beyond what it would have in that forward.
    """

    dates: pd.DatetimeIndex
    assets: pd.Index
    returns: Floats
    periods_per_year: float
    seed: int
    in_options: bool
    held: Floats
    moves: Floats
    unreal: Bools
    traded: Floats
    unpaid: Floats
    forward_gap: Floats
    hedge_error: Floats

    @classmethod
    def of(
        cls, runs: Sequence[RunRecord], returns: Floats, seed: int, followed: Ints | None = None
    ) -> Self:
        """For `returns` on the last bars of these runs.

        `followed` has the place of the run that was held on each of those bars, or a negative
        number for none. By default it is the first.
        """
        followed = np.zeros(len(returns), dtype=int) if followed is None else followed
        first, start = runs[0], len(runs[0].market) - len(returns)
        columns = np.flatnonzero(np.any([x.positions[start - 1 : -1].any(0) for x in runs], axis=0))
        tables: dict[str, Any] = {}
        for place, run in enumerate(runs):
            for name, table in _tables(run, columns).items():
                own, rows = table[start - 1 :], followed == place
                tables.setdefault(name, own if name == "moves" else np.zeros_like(own))
                tables[name][rows] = own[rows]
        return cls(
            dates=first.market.dates[start:],
            assets=pd.Index(list(first.assets))[columns],
            returns=returns,
            periods_per_year=first.periods_per_year,
            seed=seed,
            in_options=first.settings.contracts is not None,
            **tables,
        )

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals.of(self.moves)

    @cached_property
    def jumps(self) -> Floats:
        """Each held leg's jump in standard deviations, and 0 where it has none."""
        return self.residuals.jumps(self.held)

    def without(self, legs: Bools) -> Floats:
        """The returns, with those of the bars on which any of these legs is marked set to zero.

        In a wide book that would leave nothing. So only the bars on which the marked legs gained or
        lost most beside their peers are set to zero, and the others lose just that gain.
        """
        gains, bars = self.residuals.gains(self.held, legs), np.flatnonzero(legs.any(axis=1))
        largest = bars[np.argsort(-np.abs(gains[bars]), kind="stable")]
        returns = self.returns - gains
        returns[bars[(legs | (self.held == 0))[bars].all(axis=1)]] = 0.0  # no leg is left
        returns[largest[: int(_MOST_ZEROED * len(returns))]] = 0.0
        return np.asarray(returns)

    def sharpe(self, returns: Floats) -> float:
        """The annualised Sharpe ratio of other returns on the same bars."""
        return float(unless_ruined(sharpe_ratio(returns, self.periods_per_year), returns))

    def interval(self, returns: Floats) -> tuple[float, float]:
        """That ratio's 95% interval, from the same resamples as the account's own."""
        low, high = interval(resample_accounts(returns[:, None], self.periods_per_year, self.seed))
        return low.item(), high.item()


def _tables(run: RunRecord, columns: Ints) -> dict[str, Any]:
    """The tables of `Dealings`, from the run's second bar on."""
    wealth = run.equity[:-1, None]
    if run.listed is not None:
        return _of_straddles(run, run.listed, columns, wealth)
    prices, closes = run.market.prices[:, columns], run.closes[:, columns]
    gains = np.diff(closes, axis=0)
    if run.market.carry is not None:
        gains += np.nan_to_num(run.market.carry[1:, columns])
    value = run.positions[:-1, columns] * run.commissions.multiplier[columns] * closes[:-1]
    # A trade made a bar late can meet an old price only once that has stood for three bars.
    stale = np.isnan(prices)
    stale[2:] |= (prices[2:] == prices[1:-1]) & (prices[2:] == prices[:-2])
    known = (closes[:-1] > 0) & ~np.isnan(prices[1:])
    return {
        "held": per_wealth(value, wealth),
        "moves": gains / np.where(known, closes[:-1], np.nan),
        "unreal": (stale[1:] | stale[:-1]) & (value != 0),
        **dict.fromkeys(("traded", "unpaid", "forward_gap", "hedge_error"), np.zeros(value.shape)),
    }


def _of_straddles(
    run: RunRecord, listed: ListedRecord, columns: Ints, wealth: Floats
) -> dict[str, Any]:
    closes, contracts = listed.closes[:, columns], listed.contracts[:-1, columns]
    was, now, gains = closes["new"][:-1], closes["old"][1:], closes[1:]
    worth = was["vega"] * was["iv"]
    hedged = gains["option_gain"] - was["delta"] * gains["share_gain"]
    real = was["live"] & now["live"] & ~listed.inferred[1:, columns]
    real &= bool(len(run.settings.contracts.quotes))  # or every price is a model's

    comparable = real & (gains["split"] == 1) & (gains["dividend"] == 0) & (contracts != 0)
    before, after = (np.where(comparable, x["forward"], 1.0) for x in (was, now))
    shares = np.where(comparable, closes["share"][:-1], 1.0)
    in_forward = shares * (after / before - 1)
    error = listed.shares[:-1, columns] * (gains["share_gain"] - in_forward) * comparable
    days = run.market.dates[:-1].to_numpy().astype("datetime64[D]").astype(float)
    years = (was["expiry"] - days[:, None]) / DAYS_A_YEAR
    gap = np.abs(np.log(before / shares)) - _CARRY * years
    traded, unpaid = (per_wealth(x[:-1, columns], wealth) for x in _traded(run, listed))
    return {
        "held": per_wealth(contracts * worth, wealth),
        "moves": hedged / np.where(worth > 0, worth, np.nan),
        "unreal": ~real & (contracts != 0),
        "traded": traded,
        "unpaid": unpaid,
        "forward_gap": np.where(comparable, gap, 0.0),
        "hedge_error": per_wealth(error, wealth),
    }


def _traded(run: RunRecord, listed: ListedRecord) -> tuple[Floats, Floats]:
    """At each close, the value of the straddles traded, and of those that paid no full spread."""
    orders = listed.orders()
    bar, asset, straddle = orders.bar, orders.asset, orders.straddle
    given = None if run.market.spread is None else run.market.spread[bar, asset]
    paid = np.add(*leg_spreads(straddle, given)) > 0
    if run.settings.spread_share < 1:  # which cuts the quoted spreads, and not those given
        paid &= np.isnan(straddle["call_spread"])
    value = np.abs(orders.quantity) * straddle["vega"] * straddle["iv"]
    traded, unpaid = np.zeros((2, *listed.contracts.shape))
    np.add.at(traded, (bar, asset), value)
    np.add.at(unpaid, (bar, asset), value * ~paid)
    return traded, unpaid
