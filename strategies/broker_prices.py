"""The prices that backtrader's broker is shown, where a feed's own are missing or bad."""

import math
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from meanrev.arrays import Floats
from meanrev.panels.panel import is_absurd

_TICKS = ("tick_open", "tick_high", "tick_low")


def has_price(feed: Any) -> bool:
    close = feed.lines.close[0]
    return bool(0 < close < math.inf and not is_absurd(close))


@contextmanager
def marked_at(
    feeds: Iterable[Any], columns: Mapping[int, int], last_prices: Floats, repeating: Container[int]
) -> Iterator[None]:
    """Show the broker the last good price of any feed whose close is NaN or not positive.

    One such close would make its equity wrong, or NaN for good; so would that of a live feed that
    is `repeating` old bars. The feed is left as it was.
    """
    bad = [
        (feed, feed.lines.close[0])
        for feed in feeds
        if id(feed) in columns and (id(feed) in repeating or not has_price(feed))
    ]
    for feed, _ in bad:
        feed.lines.close[0] = float(last_prices[columns[id(feed)]])
    try:
        yield
    finally:
        for feed, close in bad:
            feed.lines.close[0] = close


@contextmanager
def fair_fills(broker: Any, orders: Iterable[Any], waiting: Container[int]) -> Iterator[None]:
    """Let these orders fill at real prices on feeds that have only a close, or have gaps.

    Left alone, backtrader fills at an open of NaN, or again on a bar that is over, and caps
    slippage by a range of nothing. The orders whose `ref` is `waiting` have no new price to fill
    at. Other orders, such as another strategy's, are left to it.
    """
    # The private `_try_exec` is the only call that the broker makes for one order at a time.
    ours, execute = {order.ref: order for order in orders}, broker._try_exec

    def fairly(order: Any) -> None:
        if order.ref not in ours:
            return execute(order)  # type: ignore[no-any-return]
        feed = order.data
        with ExitStack() as undo:
            ranged = feed.open[0] > 0 and feed.high[0] > feed.low[0] > 0
            if not ranged and order.exectype == order.Market:
                for name in _TICKS:
                    _swap(undo, feed, name, _opening(feed))
            if not ranged:
                _swap(undo, broker.p, "slip_match", True)
                _swap(undo, broker.p, "slip_out", True)
            if order.ref not in waiting:
                execute(order)
        return None

    with ExitStack() as undo:
        _swap(undo, broker, "_try_exec", fairly)
        for order in ours.values() if broker.p.coo else ():
            if not (line := order.data.lines.open)[0] > 0:  # it checks the cash at this price
                undo.callback(line.__setitem__, 0, line[0])
                line[0] = order.data.close[0]
        yield


def _opening(feed: Any) -> float:
    return float(feed.open[0] if feed.open[0] > 0 else feed.close[0])


def _swap(undo: ExitStack, owner: Any, name: str, value: object) -> None:
    if name in vars(owner):
        undo.callback(setattr, owner, name, getattr(owner, name))
    else:
        undo.callback(delattr, owner, name)
    setattr(owner, name, value)
