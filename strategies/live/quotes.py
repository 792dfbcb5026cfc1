"""The bar to which a live feed's quote belongs, and whether it is that bar's close."""

from collections import deque
from statistics import median
from typing import Any, NamedTuple

import backtrader as bt

from meanrev.analyzers.feed_info import timeframe_of
from meanrev.panels.calendar import MS_A_DAY, is_intraday

_UNITS = {"Seconds": 1000, "Minutes": 60_000}  # in milliseconds, as are all times here
# A stamp this share of a bar from its usual time is still that bar's. For a day it is 72 minutes,
# which allows for summer time.
_JITTER = 0.05
_MOST_JITTER = 3000  # of an intraday bar
_PROOF = 2  # the live bars that came whole, after which any stamp is taken for a whole bar


class Quote(NamedTuple):
    key: int  # of its bar, as from `bar_keys`
    stamp: float  # to show for that bar
    is_new: bool  # or it has been sent before
    is_close: bool  # or more may follow for the same bar
    after_hours: bool = False


class QuoteReader:
    """Learns whether one feed sends whole bars, or quotes from within them.

    A whole bar is stamped at the usual time, and is final as it comes. Anything else may be
    followed by more, so its bar stays open until the next begins or the session ends.
    """

    def __init__(self, feed: Any) -> None:
        code, compression = timeframe_of(feed)
        timeframe = bt.TimeFrame.TName(code)
        self._intraday, self._daily = is_intraday(timeframe), timeframe == "Days"
        self._unit = _UNITS.get(timeframe, 0)
        self._length = self._unit * compression  # of an intraday bar, or 0 for ticks
        self._resampled = bool(feed.resampling)
        self._session_end = round(bt.utils.time2num(feed.p.sessionend) * MS_A_DAY)
        self._times: deque[int] = deque(maxlen=2)  # the latest
        self._spacings: deque[int] = deque(maxlen=21)  # of the history
        self._offset = 0  # of the history's stamps from a whole minute or second
        self._key = self._live_bars = 0
        self.sends_quotes = False

    def read(self, stamp: float, key: int, is_live: bool) -> Quote:
        """`key` is that of the stamp, were it a whole bar's."""
        time = round(stamp * MS_A_DAY)
        is_new = not self._times or time > self._times[-1]
        if not (is_live or self._live_bars):
            self._learn_from_history(time, is_new)
            quote = Quote(key, stamp, is_new, True)
        elif self._resampled or (self._intraday and not self._length):
            quote = Quote(key, stamp, is_new, True)
        elif self._intraday:
            quote = self._within_the_day(stamp, time, is_new)
        else:
            quote = self._of_days(stamp, key, time, is_new)
        if is_new:
            self._live_bars += is_live and (quote.key > self._key or not self._live_bars)
            self._key = max(self._key, quote.key)
            self._times.append(time)
        return quote

    def _learn_from_history(self, time: int, is_new: bool) -> None:
        if is_new and self._times:
            self._spacings.append(time - self._times[-1])
        if is_new and self._unit:
            self._offset = time % self._unit

    def _of_days(self, stamp: float, key: int, time: int, is_new: bool) -> Quote:
        self.sends_quotes |= is_new and key == self._key
        of_day = time - int(stamp) * MS_A_DAY
        # Backtrader's session ends at midnight unless it is set.
        ended = of_day >= self._session_end and (self._daily or not self.sends_quotes)
        moved = (time - self._times[-1]) % MS_A_DAY if self._times else MS_A_DAY / 2
        usual = not of_day or min(moved, MS_A_DAY - moved) <= _JITTER * MS_A_DAY
        if not self.sends_quotes and (usual or ended or self._live_bars >= _PROOF):
            return Quote(key, stamp, is_new, True)
        return Quote(key, float(int(stamp)), is_new, ended, of_day > self._session_end)

    def _within_the_day(self, stamp: float, time: int, is_new: bool) -> Quote:
        length, since = self._length, time - self._offset
        if self._spacings and median(self._spacings) < length / 2 + 1:
            return Quote(time, stamp, is_new, True)  # the timeframe is not that of the bars
        nearest = round(since / self._unit) * self._unit + self._offset
        start = since - since % length + self._offset
        on_time = abs(time - nearest) <= min(_JITTER * length, _MOST_JITTER)
        # A session's last bar may be short, but no two in a row are.
        crowded = len(self._times) == 2 and self._live_bars > 1 and time - self._times[0] <= length
        self.sends_quotes |= is_new and (crowded or (nearest if on_time else start) <= self._key)
        whole = not self.sends_quotes and (on_time or self._live_bars >= _PROOF)
        key = nearest if whole and on_time else start
        return Quote(key, stamp if key == time else key / MS_A_DAY, is_new, whole)
