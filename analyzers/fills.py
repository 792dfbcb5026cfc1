"""Any strategy's own account, from its fills and from the money paid in and out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import backtrader as bt
import numpy as np

from meanrev.analyzers.broker.deposits import CashFlows
from meanrev.analyzers.charges import Charge, FeeWatch, interest_in
from meanrev.analyzers.feed_info import local_stamp, name_of, position_feed, timeframe_of, zones_of
from meanrev.arrays import Floats, Ints
from meanrev.panels.calendar import bar_keys, dates_of, is_intraday, periods_per_year, session_dates
from meanrev.panels.panel import has_simulated_names
from meanrev.results.fills import FillTape
from meanrev.results.replay import tape_of
from meanrev.settings.catalogue import Settings
from meanrev.trading.fees import price_scale


@dataclass
class Holding:
    feed: Any
    multiplier: float
    price: float
    size: float = 0.0


class FillRecorder(bt.Analyzer):  # type: ignore[misc]
    """Values a strategy from its own fills, since the broker's value mixes in other strategies'."""

    def start(self) -> None:
        broker = self.strategy.broker
        self._open()
        self._holdings: dict[int, Holding] = {}
        self._watch = FeeWatch.of(broker)
        self.schemes: dict[int, Any] = {}  # those that charged a fill, by identity
        self.charges: list[Charge] = []
        self._calls: list[int] = []  # on which each of those was booked
        self._booked = np.zeros(4)  # deposits, commission, contracts and value, so far
        self._rows: list[tuple[float, ...]] = []
        self._warm_up_calls: float = math.inf
        self._first_prices: list[float] = []
        self._intraday = False
        self._zones = zones_of(self.datas)
        self._stamps: list[float] = []  # of each call, in UTC
        self._local_stamps: list[float] = []

    def _open(self) -> None:
        self._cash = self._value = self._opening = float(self.strategy.broker.getvalue())
        self._flows = CashFlows(self.strategy.broker)

    def stop(self) -> None:
        FeeWatch.release(self.strategy.broker)

    def notify_order(self, order: Any) -> None:
        # Execution bits, not notifications: one order may be notified as Partial and Completed.
        for bit in order.executed.iterpending():
            self._book(order, bit, order.comminfo)

    def _book(self, order: Any, bit: Any, scheme: Any) -> None:
        feed = position_feed(order.data)
        holding = self._holdings.setdefault(id(feed), Holding(feed, scheme.p.mult, bit.price))
        holding.size += bit.size
        value = bit.size * bit.price * holding.multiplier
        interest = interest_in(bit)
        self._cash -= value + interest
        self._booked += 0.0, bit.comm - interest, abs(bit.size), abs(value)
        self.schemes[id(scheme)] = scheme
        if charge := self._watch.charge_of(order, bit):
            self.charges.append(charge)
            self._calls.append(len(self._rows))

    def notify_cashvalue(self, cash: float, value: float) -> None:
        self._value = value
        self._pay_in(self._flows.since_last())

    def _pay_in(self, deposit: float) -> None:
        self._cash += deposit
        self._booked[0] += deposit

    def nextstart(self) -> None:
        self._warm_up_calls = min(self._warm_up_calls, len(self._rows))
        self.next()

    def next(self) -> None:
        accrued = getattr(self.strategy.broker, "d_credit", {})
        equity, gross, net = self._cash, 0.0, 0.0
        for holding in self._holdings.values():
            holding.price = self._mark(holding)
            value = holding.size * holding.price * holding.multiplier
            equity += value - accrued.get(holding.feed, 0.0)
            gross, net = gross + abs(value), net + value
        if len(self._rows) < Settings.in_sample:
            self._first_prices += [feed.close[0] for feed in self.datas if len(feed)]
        self._read_the_time()
        self._rows.append((equity, self._value, gross, net, *self._booked))
        self._cash += self._adjustment()

    def _mark(self, holding: Holding) -> float:
        close: float = holding.feed.close[0]
        return close if math.isfinite(close) else holding.price

    def _adjustment(self) -> float:
        return self._flows.adjustment() if self._is_alone() else 0.0

    def _is_alone(self) -> bool:
        return len(self.strategy.cerebro.runningstrats) == 1

    @property
    def note(self) -> str:
        """What a reader of the curve should know, to follow another sentence."""
        return ""

    def doubts(self, tape: FillTape) -> list[str]:
        """What to warn of, once the run has ended."""
        return [doubt] if self._is_alone() and (doubt := tape.disagreement()) else []

    def _read_the_time(self) -> None:
        stamp, feeds, earlier = self.strategy.datetime[0], self.datas, self._local_stamps[-1:]
        zones = (
            zone
            for i, zone in self._zones.items()
            if len(feeds[i]) and feeds[i].datetime[0] == stamp
        )
        # A feed in the west may still be on yesterday.
        local = max([local_stamp(stamp, next(zones, None)), *earlier])
        if not self._intraday and earlier and int(local) == int(earlier[0]):
            self._intraday = any(
                _has_two_bars_today(feed, self._zones.get(i)) for i, feed in enumerate(feeds)
            )
        self._stamps.append(stamp)
        self._local_stamps.append(local)

    def tape(self) -> FillTape:
        """The record so far, with one row a bar however many calls the bar took."""
        if (run := getattr(self.strategy, "_record", None)) is not None:
            return tape_of(run)
        timeframe, compression, last_calls = self._bars()
        opening = (self._opening, self._opening, *np.zeros(6))
        equity, value, gross, net, *totals = np.array([opening, *self._rows])[
            np.concatenate([[0], last_calls + 1])
        ].T
        deposits, commission, contracts, traded = np.diff(totals, prepend=0.0)

        # The warm-up ends with the first call of next(), or on the bar before an earlier fill.
        before_fills = np.flatnonzero(contracts)[:1] - 1
        warm = int(np.searchsorted(last_calls, self._warm_up_calls)) + 1
        start = min([warm, len(last_calls), *before_fills.tolist()])
        stamps = self._stamps_for(timeframe)[last_calls]
        sessions = session_dates(stamps[max(start - 1, 0) :], timeframe)
        multipliers = [self.strategy.broker.getcommissioninfo(feed).p.mult for feed in self.datas]
        return FillTape(
            dates=dates_of(stamps, timeframe),
            equity=equity,
            value=value,
            deposits=deposits,
            commission=commission,
            contracts=contracts,
            traded=traded,
            gross=gross,
            net=net,
            start=start,
            periods_per_year=periods_per_year(sessions, timeframe, compression),
            cost_scale=price_scale(np.array(self._first_prices)) * float(np.median(multipliers)),
            simulated=has_simulated_names(map(name_of, self.datas)),
        )

    def by_row(self, fees: Sequence[Floats]) -> Floats:
        """`(rows, accounts)`, from each account's fee for each of `charges`."""
        last_calls = self._bars()[2]
        rows, count = last_calls.searchsorted(self._calls) + 1, len(last_calls) + 1
        return np.transpose([np.bincount(rows, each, count)[:count] for each in fees]).astype(float)

    def _bars(self) -> tuple[str, int, Ints]:
        """The timeframe and compression of the bars, and the last call of each."""
        code, compression = min(map(timeframe_of, self.datas))
        timeframe = bt.TimeFrame.TName(code)
        keys = bar_keys(self._stamps_for(timeframe), timeframe)
        more_bars = self._intraday or max(map(len, self.datas)) > len(np.unique(keys))
        if more_bars and not is_intraday(timeframe):
            timeframe = "Ticks"  # intraday bars, on a feed left at backtrader's default of days
            keys = bar_keys(self._stamps_for(timeframe), timeframe)
        return timeframe, compression, np.flatnonzero(np.diff(keys, append=keys[-1:] + 1))

    def _stamps_for(self, timeframe: str) -> Floats:
        """Intraday stamps stay in UTC, where no hour repeats. A day is the feed's local day."""
        return np.array(self._stamps if is_intraday(timeframe) else self._local_stamps)


def _has_two_bars_today(feed: Any, zone: Any) -> bool:
    if len(feed) < 2 or len(feed.lines.datetime.array) < 2:  # exactbars=1 keeps no past
        return False
    before, now = (local_stamp(feed.datetime[ago], zone) for ago in (-1, 0))
    return int(now) <= before < now
