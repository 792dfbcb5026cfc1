"""A feed over two arrays that loads and steps quickly.

This is the only feed code that uses backtrader's private API. Whenever a filter, resampling, replay
or an input time zone is involved, it leaves the work to backtrader.
"""

from array import array
from typing import Any

import backtrader as bt
import numpy as np

from meanrev.arrays import Floats

_PRICE_LINES = ("open", "high", "low", "close")


class ArrayData(bt.feed.DataBase):  # type: ignore[misc]
    """Flat bars with zero volume. A subclass sets `_stamps` and `_prices`."""

    _stamps: Floats
    _prices: Floats

    def start(self) -> None:
        super().start()
        self._row = 0
        self._buffers = tuple(self.lines.lines)
        self._clock_line = self.lines.datetime
        # With no tick on record, the broker reads the bar itself.
        self._tick_nullify()

    def _load(self) -> bool:
        if self._row >= len(self._stamps):
            return False
        self.lines.datetime[0] = float(self._stamps[self._row])
        for name in _PRICE_LINES:
            getattr(self.lines, name)[0] = float(self._prices[self._row])
        self.lines.volume[0] = self.lines.openinterest[0] = 0.0  # NaN breaks the plot's axis
        self._row += 1
        return True

    def preload(self) -> None:
        customised = type(self)._load is not ArrayData._load
        if self._filters or self._tzinput or self._clock_line.extension or customised:
            super().preload()
            return
        kept = (self._stamps >= self.fromdate) & (self._stamps <= self.todate)
        zeros = np.zeros(kept.sum())
        columns = dict.fromkeys(_PRICE_LINES, self._prices[kept])
        columns |= {"datetime": self._stamps[kept], "volume": zeros, "openinterest": zeros}
        for name, line in zip(self.lines.getlinealiases(), self._buffers, strict=True):
            line.array = array("d", columns.get(name, zeros + np.nan).tobytes())
        self._row = len(self._stamps)
        self.home()

    def __len__(self) -> int:
        return self.lines.lines[0].lencount  # type: ignore[no-any-return]

    def advance_peek(self) -> float:
        line = self._clock_line
        if line.lencount < len(line.array) - line.extension:
            return line.array[line._idx + 1]  # type: ignore[no-any-return]
        return np.inf

    def advance(self, size: int = 1, datamaster: Any = None, ticks: bool = True) -> None:
        if datamaster is not None or self._filters or self._clock_line.useislice:
            super().advance(size, datamaster, ticks)
            return
        for line in self._buffers:
            line._idx += size
            line.lencount += size
