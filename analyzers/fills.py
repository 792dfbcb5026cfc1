"""Any strategy's own fills, bar by bar, and its equity had they paid another commission."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import backtrader as bt
import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.calendar import bar_keys, dates_of, is_intraday, periods_per_year
from meanrev.errors import MeanrevWarning
from meanrev.run import BasketRun
from meanrev.settings import Settings
from meanrev.trading.fees import BASIS_POINT, price_scale
from meanrev.trading.ledger import Statement


@dataclass(frozen=True, eq=False)
class FillTape:
    """For each bar: equity before any commission, and what was booked on that bar."""

    dates: pd.DatetimeIndex
    equity: Floats
    commission: Floats
    contracts: Floats
    traded: Floats
    gross: Floats
    start: int  # the last bar of the warm-up
    periods_per_year: float
    price_scale: float
    multiplier: float

    def as_run(self, start: int) -> Statement:
        """One account, which pays what the broker charged."""
        return self._paying(self.commission[:, None], start)

    def repriced(self, costs: Sequence[float], unit: str) -> Statement:
        """An account for each cost, all with the same fills."""
        volume = self.traded * BASIS_POINT if unit == "bp" else self.contracts
        return self._paying(np.outer(volume, costs), self.start)

    def _paying(self, fees: Floats, start: int) -> Statement:
        wealth = self.equity[:, None] - fees.cumsum(axis=0)
        # The broker books a fill on the bar after its order; a statement shows it with the order.
        fees, traded = (
            np.concatenate([np.broadcast_to(booked, fees.shape)[1:], np.zeros_like(fees[:1])])
            for booked in (fees, self.traded[:, None])
        )
        gross = np.broadcast_to(self.gross[:, None], wealth.shape)
        return Statement(wealth[start:], fees[start:], traded[start:], gross[start:])


@dataclass
class _Holding:
    feed: Any
    multiplier: float
    price: float
    size: float = 0.0


class FillRecorder(bt.Analyzer):  # type: ignore[misc]
    """Values a strategy from its own fills, since the broker's value mixes in other strategies'."""

    def start(self) -> None:
        self._cash = self._broker_value = float(self.strategy.broker.getvalue())
        self._holdings: dict[int, _Holding] = {}
        self._booked = np.zeros(3)  # commission, contracts and value, so far
        self._rows: list[tuple[float, ...]] = []
        self._warm_up_calls: float = math.inf
        self._first_prices: list[float] = []

    def notify_order(self, order: Any) -> None:
        # Execution bits, not notifications: one order may be notified as Partial and Completed.
        for bit in order.executed.iterpending():
            scheme = order.comminfo
            holding = self._holdings.setdefault(
                id(order.data), _Holding(order.data, scheme.p.mult, bit.price)
            )
            holding.size += bit.size
            value = bit.size * bit.price * holding.multiplier
            closing = scheme.getcommission(bit.closed, bit.price) if bit.closed else 0.0
            # Backtrader adds a position's interest to its closing commission.
            self._cash -= value + (bit.closedcomm - closing)
            self._booked += closing + bit.openedcomm, abs(bit.size), abs(value)

    def notify_cashvalue(self, cash: float, value: float) -> None:
        self._broker_value = value

    def stop(self) -> None:
        if not self._rows or len(self.strategy.cerebro.runningstrats) > 1:
            return
        _, equity, gross, commission, *_ = self._rows[-1]
        own = equity - commission
        if abs(own - self._broker_value) > 1e-6 * (abs(own) + gross):
            warnings.warn(
                f"The broker's final value is {self._broker_value:.2f}, but the fills add up to "
                f"{own:.2f}, which is what the cost curve uses. Look for add_cash, or a commission "
                "scheme that values positions in its own way, before you trust it.",
                MeanrevWarning,
                stacklevel=2,
            )

    def nextstart(self) -> None:
        self._warm_up_calls = min(self._warm_up_calls, len(self._rows))
        self.next()

    def next(self) -> None:
        accrued = getattr(self.strategy.broker, "d_credit", {})
        equity, gross = self._cash, 0.0
        for holding in self._holdings.values():
            if math.isfinite(close := holding.feed.close[0]):
                holding.price = close
            value = holding.size * holding.price * holding.multiplier
            equity += value - accrued.get(holding.feed, 0.0)
            gross += abs(value)
        if len(self._rows) < Settings.in_sample:
            self._first_prices += [feed.close[0] for feed in self.datas if len(feed)]
        self._rows.append((self.strategy.datetime[0], equity, gross, *self._booked))

    def tape(self) -> FillTape:
        """The record so far, with one row a bar however many calls the bar took."""
        if (run := getattr(self.strategy, "_basket_run", None)) is not None:
            return _tape_of_baskets(run)
        stamps, equity, gross, *totals = np.array(self._rows).reshape(-1, 6).T
        code, compression = min((feed._timeframe, feed._compression) for feed in self.datas)
        timeframe = bt.TimeFrame.TName(code)
        keys = bar_keys(stamps, timeframe)
        if not is_intraday(timeframe) and max(map(len, self.datas)) > len(np.unique(keys)):
            timeframe = "Ticks"  # intraday bars, on a feed left at backtrader's default of days
            keys = bar_keys(stamps, timeframe)
        last_calls = np.flatnonzero(np.diff(keys, append=keys[-1:] + 1))
        commission, contracts, traded = np.diff(np.array(totals)[:, last_calls], prepend=0.0)

        # The warm-up ends with the first call of next(), or sooner if prenext() traded.
        first_order = np.flatnonzero(contracts)[:1] - 1
        start = min([int(np.searchsorted(last_calls, self._warm_up_calls)), *first_order.tolist()])
        dates = dates_of(stamps[last_calls])
        multipliers = [self.strategy.broker.getcommissioninfo(feed).p.mult for feed in self.datas]
        return FillTape(
            equity=equity[last_calls],
            commission=commission,
            contracts=contracts,
            traded=traded,
            gross=gross[last_calls],
            dates=dates,
            start=max(min(start, len(dates) - 1), 0),
            periods_per_year=periods_per_year(dates, timeframe, compression),
            price_scale=price_scale(np.array(self._first_prices)),
            multiplier=float(np.median(multipliers)),
        )


def _tape_of_baskets(run: BasketRun) -> FillTape:
    """A basket strategy keeps its own books, and its warm-up ends at the first refit."""
    amounts = run.positions.diff().abs().fillna(0.0).to_numpy()
    prices, tariff = run.prices.ffill().fillna(0.0).to_numpy(), run.tariff
    commission, contracts, traded = (
        np.concatenate([[0.0], (amounts * rate).sum(axis=1)[:-1]])
        for rate in (tariff.per_contract + tariff.per_price * prices, 1, prices * tariff.multiplier)
    )
    gross = (run.positions.abs().to_numpy() * prices) @ tariff.multiplier
    return FillTape(
        dates=pd.DatetimeIndex(run.prices.index),
        equity=run.equity.to_numpy() + commission.cumsum(),
        commission=commission,
        contracts=contracts,
        traded=traded,
        gross=gross,
        start=run.first_refit,
        periods_per_year=run.periods_per_year,
        price_scale=run.price_scale,
        multiplier=float(np.median(tariff.multiplier)),
    )
