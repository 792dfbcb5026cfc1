"""Small invented markets, and answers worked out without the code under test."""

from pathlib import Path

import backtrader as bt
import numpy as np
import pandas as pd

from meanrev.analyzers import BasketLog, SharpeVsCost
from meanrev.feeds import add_panel, simulate_panel
from meanrev.strategies import BasketStrategy, PerContractCommission
from meanrev.trading.market import Market
from meanrev.trading.signals import signals_of
from meanrev.trading.terms import Terms
from meanrev.trading.trader import replay

ROOT = Path(__file__).resolve().parent.parent
WINDOWS = {"in_sample": 60, "out_of_sample": 20}
SHORT = WINDOWS | {"pool_size": (4, 5)}
FIRST = SHORT["in_sample"] - 1


def short(**settings):
    """These over `SHORT`, less its pool_size where no pools are searched for."""
    book = settings.get("book", "anchored" if settings.get("preset") else "pools")
    return (SHORT if book == "pools" and not settings.get("weights") else WINDOWS) | settings


def market(assets=7, days=160, seed=1):
    return simulate_panel(assets, days, seed)[0]


def paying(assets=7, days=200):
    """So much quote noise that fading it pays."""
    return market(assets, days) * np.random.default_rng(0).normal(1, 0.03, (days, assets))


def ragged(assets=8, days=200, seed=2):
    """Late listings, scattered gaps, long holes and early ends; never an empty row."""
    panel = market(assets, days, seed)
    rng = np.random.default_rng(seed)
    gaps = rng.random(panel.shape) < 0.03
    gaps[:30, 0] = gaps[150:, 1] = gaps[95:104, 2] = gaps[117:123, 3] = gaps[130:160, 4] = True
    gaps[:, -1] = False
    return panel.mask(gaps)


def ar1(coefficient, noise, bars, rng):
    values = rng.normal(0, noise, bars)
    values[0] /= np.sqrt(1 - coefficient**2) if abs(coefficient) < 1 else 1
    for t in range(1, bars):
        values[t] += coefficient * values[t - 1]
    return values


def dated(values, start="2020-01-01"):
    names = [f"A{i}" for i in range(values.shape[1])]
    return pd.DataFrame(values, pd.bdate_range(start, periods=len(values)), names)


def fairly_priced(seed, assets=8, days=700, keep=0.9):
    """Volatility and share prices, where each option is worth the variance expected of its life."""
    rng, level = np.random.default_rng(seed), 0.3**2
    excess = np.transpose(
        [ar1(keep, 0.25 * np.sqrt(1 - keep**2), days, rng) for _ in range(assets)]
    )
    variance = level * np.maximum(1 + excess, 0.02) / 365
    moves = rng.normal(-variance / 2, np.sqrt(variance))
    expected = level * (1 + excess * (1 - keep**30) / (1 - keep) / 30)
    tables = np.sqrt(expected), 100 * np.exp(moves.cumsum(axis=0) - moves)
    return [dated(x).set_axis(pd.date_range("2015", periods=days)) for x in tables]


def planted_pair(seed=0, days=700):
    """Two share prices that wander together, and whose difference reverts."""
    rng = np.random.default_rng(seed)
    walk = 60 + rng.normal(0, 0.6, days).cumsum()
    return dated(np.column_stack([walk + ar1(0.8, 0.5, days, rng), walk]))


def identity(panel, positions, cash, fee, borrow_rate=0.0, multiplier=1.0):
    """W[t+1] = W[t] - fee |h[t] - h[t-1]| - borrow + h[t] . (p[t+1] - p[t]), in a plain loop.

    `fee` is a number, one for each asset, or one for each bar and asset.
    """
    prices = panel[positions.columns].where(panel > 0).ffill().fillna(0).to_numpy() * multiplier
    fees = np.broadcast_to(fee, prices.shape)
    held, wealth, before = positions.to_numpy(), [cash], np.zeros(prices.shape[1])
    for t in range(len(prices) - 1):
        nights = (panel.index[t + 1] - panel.index[t]).days
        borrow = borrow_rate * nights / 365 * np.maximum(-held[t], 0) @ prices[t]
        paid = fees[t] @ np.abs(held[t] - before)
        wealth.append(wealth[-1] - paid - borrow + held[t] @ (prices[t + 1] - prices[t]))
        before = held[t]
    return np.array(wealth)


def traded(settings, fees, prices, books):
    """A trader that has been through `(bars, ..., assets)` prices, with a wealth of 1."""
    bars = Market(pd.date_range("2020", periods=len(prices)), prices)
    units = []
    trader = replay(
        Terms.of(settings),
        1.0,
        fees,
        bars,
        signals_of(settings, bars, books, prices[:1]),
        watch=lambda _, one: units.append(one.units.sum(-1)),
    )
    return trader.ledger.statement(), np.array(units)


def sharpe(equity, periods=252):
    returns = np.diff(equity) / np.asarray(equity)[:-1]
    return returns.mean() / returns.std(ddof=1) * np.sqrt(periods)


class Books(bt.Analyzer):
    """The broker's own value and positions on the last call of each date, and every order."""

    def start(self):
        self.values, self.sizes, self.orders = {}, {}, []

    def notify_order(self, order):
        self.orders.append((order.ref, order.data._name, order.created.dt, order.getstatusname()))

    def next(self):
        date = self.strategy.datetime.date()
        self.values[date] = self.strategy.broker.getvalue()
        held = self.strategy.broker.positions
        self.sizes[date] = {feed._name: one.size for feed, one in held.items()}

    @property
    def equity(self):
        return np.array(list(self.values.values()))

    def held_after_close(self, panel):
        """A bar's orders are booked when the next one opens."""
        booked = pd.DataFrame(list(self.sizes.values()), columns=panel.columns, dtype=float)
        return booked.fillna(0.0).shift(-1).ffill().set_axis(panel.index)


def pandas_feed(series, **params):
    """Close only, as users make them."""
    return bt.feeds.PandasData(dataname=series.to_frame("close"), name=series.name, **params)


def csv_feed(series, folder):
    path = folder / f"{series.name}.csv"
    series.dropna().to_csv(path, float_format="%.17g")
    missing = dict.fromkeys(("open", "high", "low", "volume", "openinterest"), -1)
    return bt.feeds.GenericCSVData(dataname=str(path), dtformat="%Y-%m-%d", close=1, **missing)


def cerebro_over(data, options=None):
    """A Cerebro that has only its data: a panel or a list of feeds."""
    cerebro = bt.Cerebro(**{"stdstats": False, **(options or {})})
    if isinstance(data, pd.DataFrame):
        add_panel(cerebro, data)
    else:
        for feed in data:
            cerebro.adddata(feed)
    return cerebro


def cerebro_for(data, scheme=None, strategy=BasketStrategy, options=None, **settings):
    """One that is ready to run, with cash of 10,000."""
    cerebro = cerebro_over(data, options)
    cerebro.broker.addcommissioninfo(scheme or PerContractCommission(commission=0.0009))
    cerebro.addstrategy(strategy, **short(**settings))
    cerebro.addanalyzer(Books, _name="books")
    cerebro.addanalyzer(SharpeVsCost, unit="contract", _name="costs")
    cerebro.addanalyzer(BasketLog, _name="log")
    return cerebro


def run(*args, **kwargs):
    return cerebro_for(*args, **kwargs).run()[0].analyzers


class Crossover(bt.Strategy):
    params = (("size", 1000), ("feed", 0))

    def __init__(self):
        self.feed = self.datas[self.p.feed]
        self.average = bt.indicators.SMA(self.feed, period=10)

    def next(self):
        side = 1 if self.feed.close[0] > self.average[0] else -1
        self.order_target_size(self.feed, side * self.p.size)
