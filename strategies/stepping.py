"""The hook round the broker's step, and what backtrader's broker is shown during it."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from meanrev.arrays import Floats

_TICKS = ("tick_open", "tick_high", "tick_low")


def intercept(broker: Any, around: Callable[[Callable[[], None]], None]) -> None:
    """Run each step of the broker through `around`, until `release`.

    Backtrader offers no hook between the feeds' move and the broker's reading of them.
    """
    step, positions = broker.next, getattr(broker, "positions", None)

    def stepped() -> None:
        # A run that raised never released. The broker's next run starts with new positions.
        around(step) if getattr(broker, "positions", None) is positions else step()

    broker.next = stepped


def release(broker: Any) -> None:
    vars(broker).pop("next", None)


def has_price(feed: Any) -> bool:
    return bool(0 < feed.lines.close[0] < math.inf)


@contextmanager
def marked_at(
    feeds: Iterable[Any], columns: Mapping[int, int], last_prices: Floats
) -> Iterator[None]:
    """Show the broker the last good price of any feed whose close is NaN or not positive.

    One such close would make its equity wrong, or NaN for good. The feed is left as it was.
    """
    bad = [
        (feed, feed.lines.close[0]) for feed in feeds if id(feed) in columns and not has_price(feed)
    ]
    for feed, _ in bad:
        feed.lines.close[0] = float(last_prices[columns[id(feed)]])
    try:
        yield
    finally:
        for feed, close in bad:
            feed.lines.close[0] = close


@contextmanager
def fair_fills(broker: Any, orders: Iterable[Any]) -> Iterator[bool]:
    """Let market orders fill at real prices on feeds that have only a close, or have gaps.

    Left alone, backtrader fills at an open of NaN, or under cheat-on-open at an old bar's, and caps
    slippage by a range of nothing. Yields whether some slippage will still be lost to that cap.
    """
    with ExitStack() as undo:
        flat = []
        for order in orders:
            feed = order.data
            if feed.datetime[0] <= order.created.dt or not has_price(feed):
                order.deactivate()
                undo.callback(order.activate)
                continue
            if not feed.open[0] > 0 or math.isnan(feed.high[0] + feed.low[0]):
                for name in _TICKS:
                    _swap(undo, feed, name, feed.open[0] if feed.open[0] > 0 else feed.close[0])
            flat.append(not feed.high[0] > feed.low[0])
        slips = bool(broker.p.slip_perc or broker.p.slip_fixed)
        if slips and flat and all(flat):
            _swap(undo, broker.p, "slip_match", True)
            _swap(undo, broker.p, "slip_out", True)
        yield slips and any(flat) and not (broker.p.slip_out and broker.p.slip_match)


def _swap(undo: ExitStack, owner: Any, name: str, value: object) -> None:
    undo.callback(setattr, owner, name, getattr(owner, name, None))
    setattr(owner, name, value)
