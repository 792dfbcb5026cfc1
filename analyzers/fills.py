"""Any strategy's own account, from its fills and from the money paid in and out."""

import math
from collections.abc import Sequence
from typing import Any

import backtrader as bt
import numpy as np

from meanrev.analyzers.broker.balance import Balance
from meanrev.analyzers.broker.deposits import CashFlows
from meanrev.analyzers.broker.orders import Fill, OrderReader
from meanrev.analyzers.charges import Charge, FeeWatch
from meanrev.analyzers.feed_info import local_stamp, name_of, position_feed, timeframe_of, zones_of
from meanrev.analyzers.volume import FeedFill, fills_by_feed, has_volume, names_of, past_of
from meanrev.arrays import Floats, Ints
from meanrev.panels.calendar import bar_keys, dates_of, is_intraday, periods_per_year, session_dates
from meanrev.panels.panel import has_simulated_names
from meanrev.results.capacity import Trading
from meanrev.results.fills import FillTape
from meanrev.results.replay import tape_of
from meanrev.settings.catalogue import Settings
from meanrev.trading.fees import price_scale


class FillRecorder(bt.Analyzer):  # type: ignore[misc]
    """Values a strategy from its own fills, since the broker's value mixes in other strategies'."""

    def start(self) -> None:
        broker = self.strategy.broker
        self._open()
        # Feeds compare by their prices, so they are told apart by identity.
        self._columns: dict[int, int] = {}
        self._feeds: list[Any] = []  # those ever held, by column
        self._balance = Balance(0)
        self._prices: Floats = np.zeros(0)
        self._multipliers: Floats = np.zeros(0)
        self._watch = FeeWatch.of(broker)
        self.schemes: dict[int, Any] = {}  # those that charged a fill, by identity
        self.charges: list[Charge] = []
        self._calls: list[int] = []  # on which each of those was booked
        self._trades: list[FeedFill] = []
        self._deposits = 0.0
        self._rows: list[Floats] = []  # the `_totals` at each call
        self._warm_up_calls: float = math.inf
        self._first_prices: list[float] = []
        self._intraday = False
        self._zones = zones_of(self.datas)
        self._stamps: list[float] = []  # of each call, in UTC
        self._local_stamps: list[float] = []

    def _open(self) -> None:
        # The capital is all the wealth that no fill explains: the opening value, and cash since.
        self._capital = self._value = self._opening = float(self.strategy.broker.getvalue())
        self._flows = CashFlows(self.strategy.broker)

    def stop(self) -> None:
        FeeWatch.release(self.strategy.broker)

    def notify_order(self, order: Any) -> None:
        for fill in OrderReader(order, self._watch).notified_fills():
            self._book(position_feed(order.data), fill, order.comminfo)
            self._note(order.data, order.executed.dt, fill, order.comminfo)

    def _column_for(self, feed: Any, price: float, scheme: Any) -> int:
        """The feed's column. A feed that has none is given one, and marked at this price."""
        if id(feed) not in self._columns:
            self._columns[id(feed)] = len(self._feeds)
            self._feeds.append(feed)
            self._balance.add_column()
            self._prices = np.append(self._prices, price)
            self._multipliers = np.append(self._multipliers, scheme.p.mult)
        return self._columns[id(feed)]

    def _book(self, feed: Any, fill: Fill, scheme: Any) -> None:
        self._balance.add(self._column_for(feed, fill.price, scheme), fill)
        self.schemes[id(scheme)] = scheme
        if fill.charge:
            self.charges.append(fill.charge)
            self._calls.append(len(self._rows))

    def _note(self, feed: Any, stamp: float, fill: Fill, scheme: Any) -> None:
        value = abs(fill.size * fill.price) * scheme.p.mult
        self._trades.append(FeedFill(feed, stamp, len(self._rows), fill.size, value))

    def notify_cashvalue(self, cash: float, value: float) -> None:
        self._value = value
        self._pay_in(self._flows.since_last())

    def _pay_in(self, deposit: float) -> None:
        self._capital += deposit
        self._deposits += deposit

    def nextstart(self) -> None:
        self._warm_up_calls = min(self._warm_up_calls, len(self._rows))
        self.next()

    def next(self) -> None:
        self._mark()
        if len(self._rows) < Settings.in_sample:
            self._first_prices += [feed.close[0] for feed in self.datas if len(feed)]
        self._read_the_time()
        self._rows.append(self._totals())
        self._capital += self._adjustment()

    def _mark(self) -> None:
        for column, feed in enumerate(self._feeds):
            if math.isfinite(close := feed.close[0]):
                self._prices[column] = close

    def _totals(self) -> Floats:
        """A row of the tape as the account stands, with running totals from the deposits on."""
        balance, multipliers = self._balance, self._multipliers
        credit = getattr(self.strategy.broker, "d_credit", {})
        accrued = sum(credit.get(feed, 0.0) for feed in self._feeds)
        gain = balance.gain(self._prices, multipliers, balance.interest.sum() + accrued)
        values = balance.held * self._prices * multipliers
        now = self._capital + gain, self._value, np.abs(values).sum(), values.sum()
        so_far = self._deposits, balance.commission, balance.contracts, balance.traded(multipliers)
        return np.array([*now, *so_far])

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

    def trading(self, tape: FillTape) -> Trading | None:
        """The tape's trades beside their feeds' volume. None if no feed has any."""
        feeds = {id(x): x for x in (*self.datas, *(one.feed for one in self._trades))}
        if not any(map(has_volume, every := list(feeds.values()))):
            return None
        fills = fills_by_feed(self._trades, every)
        fills["row"] = self._bars()[2].searchsorted(fills["call"].to_numpy()) + 1

        def past(place: int) -> tuple[Floats, Floats]:
            return past_of(every[place].lines.close), past_of(every[place].lines.volume)

        return Trading.of(tape, fills, names_of(every), past)

    def by_row(self, fees: Sequence[Floats]) -> Floats:
        """Each account's fees on each row of the tape, given its fee for each of `charges`."""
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
