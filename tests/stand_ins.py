"""Brokers, fee schemes and feeds as users have them, and a tally of the fills that they notify."""

import warnings
from collections import defaultdict, deque

import backtrader as bt
import numpy as np
import pandas as pd

from meanrev import MeanrevWarning
from meanrev.feeds import add_panel
from meanrev.strategies import BasketStrategy, PerContractCommission
from tests.markets import ar1, csv_feed, dated, pandas_feed

FIXED, PERCENT = bt.CommInfoBase.COMM_FIXED, bt.CommInfoBase.COMM_PERC
WEIGHTS = {"A0": 1.0, "A1": -0.5, "A2": -0.25}
OWN = {"in_sample": 20, "out_of_sample": 15, "weights": WEIGHTS}
START, CASH = OWN["in_sample"] - 1, 100_000.0


def trio(days=50, seed=0):
    """Three shares near 40, of which `WEIGHTS` reverts."""
    rng = np.random.default_rng(seed)
    walks = 40 + rng.normal(0, 0.3, (days, 2)).cumsum(axis=0)
    first = 10 + walks @ [0.5, 0.25] + ar1(0.5, 0.3, days, rng)
    return dated(np.column_stack([first, walks]))


def steady(values):
    """A rule that holds a share of wealth in the basket, whatever its price."""
    return np.full(values.shape[1], 0.005)


def holes(panel):
    gaps = np.zeros(panel.shape, dtype=bool)
    gaps[24, 0] = gaps[30:32, 1] = gaps[40, 2] = True
    return panel.mask(gaps)


def opens_of(panel):
    return panel.ffill().shift().fillna(panel).where(panel.notna()) * 1.001


def candles(panel):
    opens, feeds = opens_of(panel), []
    for name, close in panel.items():
        frame = pd.DataFrame({"open": opens[name], "close": close}).dropna()
        frame = frame.assign(high=frame.max(axis=1) + 1, low=frame.min(axis=1) - 1, volume=1000)
        feeds.append(bt.feeds.PandasData(dataname=frame, name=name))
    return feeds


def close_only(panel):
    """A gap is a bar of NaN."""
    return [pandas_feed(series) for _, series in panel.items()]


def mixed_stamps(panel, folder):
    late = csv_feed(panel["A1"], folder)
    return [pandas_feed(panel["A0"].dropna()), late, pandas_feed(panel["A2"].dropna())]


class PerShare(bt.CommInfoBase):
    """At least 1 an order, and at most 1% of its value."""

    params = (("commission", 0.005), ("stocklike", True), ("commtype", FIXED))

    def _getcommission(self, size, price, pseudoexec):
        return min(max(1.0, abs(size) * self.p.commission), 0.01 * abs(size) * price)


class TaxOnSales(bt.CommInfoBase):
    params = (("commission", 3e-4), ("stocklike", True), ("commtype", PERCENT), ("percabs", True))

    def _getcommission(self, size, price, pseudoexec):
        return abs(size) * price * (self.p.commission + 0.001 * (size < 0))


class Tally(bt.Analyzer):
    """What the strategy was told of its orders, and the interest yet to be booked with a fill."""

    def start(self):
        self.rows, self.last, self.accrued, self.most_working = [], {}, {}, 0

    def notify_order(self, order):
        today = pd.Timestamp(self.strategy.datetime.date())
        self.rows += [
            (today, order.data._name, bit.size, bit.price, bit.comm)
            for bit in order.executed.iterpending()
        ]
        self.last[order.ref] = order
        working = [x.data._name for x in self.last.values() if x.alive() and x.exectype == x.Market]
        self.most_working = max(self.most_working, *map(working.count, working), 0)

    def next(self):
        accrued = getattr(self.strategy.broker, "d_credit", {})
        self.accrued[pd.Timestamp(self.strategy.datetime.date())] = sum(accrued.values())

    @property
    def fills(self):
        return pd.DataFrame(self.rows, columns=["date", "asset", "size", "price", "fee"])

    def count(self, status):
        return sum(order.getstatusname() == status for order in self.last.values())

    def positions(self, panel):
        sizes = self.fills.pivot_table("size", "date", "asset", "sum")
        return sizes.reindex(index=panel.index, columns=panel.columns).fillna(0.0).cumsum()

    def equity(self, panel, multiplier=1.0, fees=None, held=0.0):
        """Cash, less what the fills cost, plus what they bought at its last close."""
        fills, closes = self.fills, panel.ffill().fillna(0.0)
        spent = fills["size"] * fills["price"] * multiplier + (fills.fee if fees is None else fees)
        cash = CASH - spent.groupby(fills.date).sum().reindex(panel.index, fill_value=0).cumsum()
        worth = ((self.positions(panel) + held) * closes).sum(axis=1) * multiplier
        return cash + worth - pd.Series(self.accrued, dtype=float).reindex(panel.index).fillna(0.0)


def build(data, scheme=None, strategy=BasketStrategy, broker=None, options=None, **settings):
    cerebro = bt.Cerebro(**{"stdstats": False, **(options or {})})
    if broker is not None:
        cerebro.broker = broker
    if isinstance(cerebro.broker, bt.brokers.BackBroker):
        cerebro.broker.setcash(CASH)
    if isinstance(data, pd.DataFrame):
        add_panel(cerebro, data)
    else:
        for feed in data:
            cerebro.adddata(feed)
    cerebro.broker.addcommissioninfo(scheme or PerContractCommission(commission=0.01))
    cerebro.addstrategy(strategy, **(OWN | settings))
    cerebro.addanalyzer(Tally, _name="tally")
    return cerebro


def heard(action):
    """What it returns, and the text of each of our warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MeanrevWarning)
        found = action()
    return found, [str(x.message) for x in caught if issubclass(x.category, MeanrevWarning)]


def finish(cerebro):
    """The first strategy's result and tally, and the warnings."""
    (strategy, *_), said = heard(cerebro.run)
    return strategy.result(costs=[0]), strategy.analyzers.tally, said


def unhedged(positions):
    """The bars on which the legs are not in the ratio of `WEIGHTS`."""
    units = (positions[list(WEIGHTS)] / pd.Series(WEIGHTS)).to_numpy()
    return np.flatnonzero(np.ptp(units, axis=1) > 1e-6 * (1 + np.abs(units).max(axis=1))).tolist()


class LiveBroker(bt.BrokerBase):
    """Fills at the newest close. `fill(order, bar, age)` gives the contracts, or None to reject.

    `age` counts the bars since the order. A cancel takes effect `cancel_after` bars later.
    """

    def __init__(self, fill=None, held=None, cancel_after=0, value_from=0):
        super().__init__()
        self.fill = fill or (lambda order, bar, age: np.inf)
        self.held, self.cancel_after, self.value_from = held or {}, cancel_after, value_from
        self.cash = self.startingcash = CASH
        self.positions, self.notes = defaultdict(bt.Position), deque()
        self.working, self.cancels, self.sent, self.doubled = {}, {}, [], 0
        self.bar, self.now, self.marks = -1, 0.0, {}

    def start(self):
        super().start()
        for name, size in self.held.items():
            self.positions[name] = bt.Position(size, 40.0)

    def getcash(self):
        return self.cash

    def getvalue(self, datas=None):
        worth = sum(one.size * self.marks.get(name, 40.0) for name, one in self.positions.items())
        return self.cash + worth if self.bar + 1 >= self.value_from else 0.0

    def getposition(self, data):
        return self.positions[data._name]

    def get_notification(self):
        return self.notes.popleft() if self.notes else None

    def buy(self, owner, data, size, price=None, plimit=None, exectype=None, **_):
        return self.submit(bt.BuyOrder(owner=owner, data=data, size=size, exectype=exectype))

    def sell(self, owner, data, size, price=None, plimit=None, exectype=None, **_):
        return self.submit(bt.SellOrder(owner=owner, data=data, size=size, exectype=exectype))

    def submit(self, order):
        self.doubled += any(one.data is order.data for one, _ in self.working.values())
        order.addcomminfo(self.getcommissioninfo(order.data))
        order.submit(self)
        order.accept(self)
        self.working[order.ref] = order, self.bar
        self.sent.append((self.bar, order.data._name, order.created.size))
        return order

    def cancel(self, order):
        self.cancels.setdefault(order.ref, self.bar + self.cancel_after)

    def next(self):
        for feed in (feed for feed in self.cerebro.datas if len(feed)):
            if feed.datetime[0] > self.now:
                self.now, self.bar = feed.datetime[0], self.bar + 1
            if feed.datetime[0] == self.now and self.marks.get(id(feed)) != self.now:
                self.marks |= {feed._name: feed.close[0], id(feed): self.now}
                for order, sent in [x for x in self.working.values() if x[0].data is feed]:
                    self._work(order, self.bar - sent)

    def _work(self, order, age):
        if self.cancels.get(order.ref, np.inf) < self.bar:
            order.cancel()
        elif (most := self.fill(order, self.bar, age)) is None:
            order.reject(self)
        elif size := float(np.clip(order.executed.remsize, -most, most)):
            price, fee = order.data.close[0], order.comminfo.getcommission
            held, entry, opened, closed = self.getposition(order.data).update(size, price)
            self.cash -= size * price + fee(size, price)
            parts = closed, 0.0, fee(closed, price), opened, 0.0, fee(opened, price)
            order.execute(self.now, size, price, *parts, 0.0, 0.0, held, entry)
        self.notes.append(order.clone())
        if not order.alive():
            del self.working[order.ref]


class Unreliable(LiveBroker):
    """Fills like its parent. What it tells of that is up to `tell` and `lag`.

    `tell(order)` gives the delays, in bars, of each copy of a notice: none loses it. `lag(bar)` is
    the age of the positions that it shows. A `terse` one gives no details.
    """

    def __init__(self, fill=None, tell=lambda order: [0], lag=lambda bar: 0, terse=False):
        super().__init__(fill)
        self.tell, self.lag, self.terse = tell, lag, terse
        self.left, self.post, self.past, self.shown = {}, [], {}, {}
        self.most_leverage = 0.0

    def getposition(self, data):
        return bt.Position(self.shown.get(data._name, 0.0), 40.0)

    def truth(self):
        return {name: one.size for name, one in self.positions.items()}

    def next(self):
        before = self.bar
        super().next()
        due = [notice for bar, notice in self.post if bar <= self.bar]
        self.post = [x for x in self.post if x[0] > self.bar]
        for notice in due:
            self._deliver(*notice)
        if self.bar > before:
            self.past[self.bar] = self.truth()
            self.shown = self.past.get(self.bar - self.lag(self.bar), {})
            gross = sum(abs(size) * self.marks[name] for name, size in self.truth().items())
            self.most_leverage = max(self.most_leverage, gross / self.getvalue())

    def _work(self, order, age):
        left, size, price = self.left.get(order.ref, order.created.size), 0.0, order.data.close[0]
        if self.cancels.get(order.ref, np.inf) < self.bar:
            status = order.Canceled
        elif (most := self.fill(order, self.bar, age)) is None:
            status = order.Rejected
        elif size := float(np.clip(left, -most, most)):
            self.positions[order.data._name].update(size, price)
            self.cash -= size * price + order.comminfo.getcommission(size, price)
            self.left[order.ref] = left - size
            status = order.Partial if left - size else order.Completed
        else:
            return
        if status != order.Partial:
            del self.working[order.ref]
        self.post += [(self.bar + late, (order, size, price, status)) for late in self.tell(order)]

    def _deliver(self, order, size, price, status):
        before, alive = order.status, order.alive()
        if size and not self.terse:
            fee = order.comminfo.getcommission(size, price)
            order.execute(self.now, size, price, 0.0, 0.0, 0.0, size, 0.0, fee, 0.0, 0.0, 0.0, 0.0)
        order.status = status if alive else before
        self.notes.append(order.clone())


class Garbling(Unreliable):
    """Sets these fields on the execution bit of each fill."""

    def __init__(self, **fields):
        super().__init__()
        self.fields = fields

    def _deliver(self, order, size, price, status):
        super()._deliver(order, size, price, status)
        vars(order.executed.exbits[-1]).update(self.fields)


class LiveFeed(bt.feed.DataBase):
    """Plays a script of statuses, (date, price) bars, and None for a poll that finds nothing."""

    params = (("script", ()),)

    def islive(self):
        return True

    def start(self):
        super().start()
        self.left = deque(self.p.script)

    def _load(self):
        while self.left and isinstance(self.left[0], str):
            self.put_notification(getattr(self, self.left.popleft()))
        if not self.left:
            return False
        if (bar := self.left.popleft()) is None:
            return None
        self.lines.datetime[0] = bt.date2num(bar[0].to_pydatetime())
        for line in (self.lines.open, self.lines.high, self.lines.low, self.lines.close):
            line[0] = bar[1]
        return True


def scripts(panel, history, lags=(0, 0, 0)):
    """For each asset, history and then a live bar every few polls, each after its own lag."""
    found = {}
    for (name, series), lag in zip(panel.items(), lags, strict=True):
        bars = [None if np.isnan(price) else (date, price) for date, price in series.items()]
        found[name] = ["DELAYED", *bars[:history], "LIVE"]
        for bar in bars[history:]:
            found[name] += [*[None] * 2 * lag, bar, *[None] * 2 * (max(lags) - lag)]
    return found


def live_feeds(by_name):
    return [LiveFeed(script=script, name=name) for name, script in by_name.items()]
