"""The feeds that a feed is made from, and the time zone in which its days are meant."""

from collections.abc import Sequence
from typing import Any

import backtrader as bt


def sources_of(feed: Any) -> list[Any]:
    """The feeds that `rolloverdata` or `chaindata` joined into this one, or else itself."""
    if isinstance(feed, bt.feeds.RollOver | bt.feeds.Chainer):
        parts = feed._rolls if isinstance(feed, bt.feeds.RollOver) else feed._args
        return [source for part in parts for source in sources_of(part)]
    return [feed]


def zones_of(feeds: Sequence[Any]) -> dict[int, Any]:
    """The zone of each feed that has one, by the feed's place in the list."""
    return {i: zone for i, zone in enumerate(map(_zone_of, feeds)) if zone is not None}


def local_stamp(stamp: float, zone: Any) -> float:
    """Backtrader's stamps are in UTC, where a midnight east of Greenwich is on the day before."""
    return stamp if zone is None else float(bt.date2num(bt.num2date(stamp, tz=zone)))


def _zone_of(feed: Any) -> Any:
    """The zone whose dates the feed's owner means. PandasData turns an aware index into UTC."""
    if feed._tz:
        return feed._tz
    data = next(iter(sources_of(feed)), feed).p.dataname
    if isinstance(data, bt.AbstractDataBase):  # a clone, as `resampledata` makes
        return _zone_of(data)
    return getattr(getattr(data, "index", None), "tz", None)
