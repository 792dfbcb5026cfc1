"""A feed's name, timeframe, time zone, sources and status.

Backtrader has no public way to ask for any of these, so its private attributes are read here.
"""

from collections.abc import Sequence
from typing import Any

import backtrader as bt


def name_of(feed: Any) -> str:
    """The name given to the feed or to `adddata`, or the empty string."""
    return str(feed._name or "")


def timeframe_of(feed: Any) -> tuple[int, int]:
    """Backtrader's code for the timeframe, and the compression, after any resampling."""
    return feed._timeframe, feed._compression


def is_preloaded(feed: Any) -> bool:
    """Cerebro may have overruled its own `preload=`, as it does for live and resampled feeds."""
    return bool(feed.getenvironment()._dopreload)


def position_feed(feed: Any) -> Any:
    """The feed in whose position this one's fills are booked, which `compensate` changes."""
    return feed if feed._compensate is None else feed._compensate


def is_live(feed: Any) -> bool:
    """Whether it quotes the present. A joined feed says so only to turn preloading off."""
    return any(source.islive() for source in _sources_of(feed))


def status_of(feed: Any) -> str:
    """Such as "LIVE". A joined feed has the status of the last of its sources to have begun."""
    first, *later = _sources_of(feed)
    source = next((one for one in reversed(later) if len(one)), first)
    return str(source._getstatusname(source._laststatus)) if source.islive() else ""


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
    data = next(iter(_sources_of(feed)), feed).p.dataname
    if isinstance(data, bt.AbstractDataBase):  # a clone, as `resampledata` makes
        return _zone_of(data)
    return getattr(getattr(data, "index", None), "tz", None)


def _sources_of(feed: Any) -> list[Any]:
    """The feeds that `rolloverdata` or `chaindata` joined into this one, or else itself."""
    if isinstance(feed, bt.feeds.RollOver | bt.feeds.Chainer):
        parts = feed._rolls if isinstance(feed, bt.feeds.RollOver) else feed._args
        return [source for part in parts for source in _sources_of(part)]
    return [feed]
