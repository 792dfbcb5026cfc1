"""Implied-volatility series as backtrader feeds."""

from array import array
from collections.abc import Collection, Sequence
from typing import Any

import backtrader as bt
import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.errors import DataError, SettingsError
from meanrev.feeds.reading import read_panel, read_sectors
from meanrev.feeds.reading.options import Options
from meanrev.feeds.reading.panels import read_source
from meanrev.panels.calendar import UNIX_ORDINAL, has_intraday_bars
from meanrev.panels.panel import clean_panel, match_sectors
from meanrev.settings.declaration import refuse_unknown
from meanrev.settings.parts import is_chain

_PRICE_LINES = ("open", "high", "low", "close")


class ArrayData(bt.feed.DataBase):  # type: ignore[misc]
    """Flat bars with zero volume, quick to load and step. A subclass sets `_stamps` and `_prices`.

    For speed it fills and moves backtrader's private line buffers itself. Whenever a filter,
    resampling, replay or an input time zone is involved, it leaves the work to backtrader.
    """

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


class ImpliedVolData(ArrayData):
    """One asset's series as a feed. It also takes backtrader's own feed params.

    Open, high, low and close are all the value, so every kind of order fills at a real price. A gap
    gives no bar, and dates are sorted.

    Args:
        dataname: A pandas Series by date, or a frame of one such column, in any price unit.
        sector: The asset's sector, within which `BasketStrategy` looks for pools.
        name: By default, that of the series.
        timeframe: By default days, or minutes or seconds for intraday stamps.

    Raises:
        DataError: If `dataname` is not one series, has a date twice, or has no prices.
        SettingsError: If a param is unknown.

    Example:
        >>> import backtrader as bt
        >>> from meanrev.feeds import ImpliedVolData, simulate_panel
        >>> panel, _ = simulate_panel(assets=2, days=50)
        >>> cerebro = bt.Cerebro()
        >>> feed = cerebro.adddata(ImpliedVolData(dataname=panel["SIM001"], sector="Energy"))
        >>> _ = cerebro.run()
        >>> feed.p.name, len(feed)
        ('SIM001', 50)
    """

    params = (("sector", None), ("timeframe", None))

    def __init__(self, **unknown: Any) -> None:
        refuse_unknown(unknown, self.p._getkeys())
        source = self.p.dataname
        if isinstance(source, _Column):
            self._stamps, self._prices, timeframe = source.stamps, source.prices, source.timeframe
            self.p.dataname = self._dataname = self.p.name  # not worth pickling twice
        else:
            panel = _one_series(source)
            stamps, timeframe = _stamps_of(pd.DatetimeIndex(panel.index))
            column = _Column(stamps, panel.to_numpy()[:, 0], timeframe)
            self._stamps, self._prices = column.stamps, column.prices
            if not self.p.name and getattr(source, "name", "") is not None:
                self.p.name = panel.columns[0]
        if not len(self._stamps):
            raise DataError(f"The series {self.p.name!r} has no prices. Leave it out.")
        if self.p.timeframe is None:
            self.p.timeframe = timeframe[0]
            self.p.compression = timeframe[1] if self.p.compression == 1 else self.p.compression


class _Column:
    """A clean panel's column without its gaps, so that its feed need not check it again."""

    def __init__(self, stamps: Floats, prices: Floats, timeframe: tuple[int, int]) -> None:
        quoted = ~np.isnan(prices)
        self.stamps, self.prices, self.timeframe = stamps[quoted], prices[quoted], timeframe


def add_panel(
    cerebro: Any,
    panel: pd.DataFrame,
    sectors: Any = None,
    *,
    plot: bool | Collection[str] = False,
    **feed_params: Any,
) -> list[ImpliedVolData]:
    """Add a feed for each asset that has prices, named after it.

    If a name such as "size" would break Cerebro's default trades observer, the older one is used.

    Args:
        cerebro: The Cerebro to add them to.
        panel: Prices by date and asset, with NaN for gaps; or anything that `read_panel` reads.
        sectors: A mapping from asset to sector, or anything that `read_sectors` reads.
        plot: Whether `cerebro.plot()` draws the feeds, or the names of those that it draws.
        **feed_params: Backtrader's own, such as `timeframe` or `fromdate`, for every feed.

    Returns:
        The `ImpliedVolData` feeds, in the order of the columns.

    Raises:
        DataError: If the panel or the sectors cannot be read, or the panel has no prices.
        SettingsError: If `plot` names an asset that is not in the panel, or a param is unknown.

    Example:
        >>> import backtrader as bt
        >>> from meanrev.feeds import add_panel, simulate_panel
        >>> panel, sectors = simulate_panel(assets=3, days=50)
        >>> [feed.p.name for feed in add_panel(bt.Cerebro(), panel, sectors)]
        ['SIM001', 'SIM002', 'SIM003']
    """
    if is_chain(panel):
        raise DataError(
            "Feeds are series, and these are contracts. Give add_panel contracts.panel(), and give "
            "the strategy contracts=contracts."
        )
    clean = _on_backtraders_clock(as_panel(panel), panel)
    return add_clean_panel(cerebro, clean, sectors_of(clean, sectors), plot, **feed_params)


def sectors_of(panel: pd.DataFrame, sectors: Any) -> list[str | None]:
    """Each column's sector, from a mapping or anything that `read_sectors` reads."""
    return match_sectors(panel.columns, None if sectors is None else read_sectors(sectors))


def add_clean_panel(
    cerebro: Any,
    clean: pd.DataFrame,
    matched: Sequence[str | None],
    plot: bool | Collection[str] = False,
    **feed_params: Any,
) -> list[ImpliedVolData]:
    stamps, timeframe = _stamps_of(pd.DatetimeIndex(clean.index))
    if isinstance(plot, bool):
        plot = clean.columns if plot else ()
    shown = {plot} if isinstance(plot, str) else set(plot)
    if missing := shown - set(clean.columns):
        raise SettingsError(f"plot names {min(missing)!r}, which is not in the panel.")

    feeds = []
    for name, prices, sector in zip(clean.columns, clean.to_numpy().T, matched, strict=True):
        column = _Column(stamps, prices, timeframe)
        if len(column.stamps):  # an empty feed would hold back every strategy's next() for good
            feed = ImpliedVolData(
                dataname=column, name=name, sector=sector, plot=name in shown, **feed_params
            )
            feeds.append(cerebro.adddata(feed))
    if not feeds:
        raise DataError("The panel has no prices. Check it with meanrev inspect.")
    # The default trades observer makes each feed's name an attribute of its lines, so a name like
    # "size" breaks it. The older observer takes no names.
    if any(hasattr(feeds[0].lines, feed.p.name) for feed in feeds):
        cerebro.p.oldtrades = True
    return feeds


def as_panel(source: Any, **reading: Any) -> pd.DataFrame:
    """Take a frame of numbers by date as it is, whatever its names; read anything else."""
    is_panel = (
        isinstance(source, pd.DataFrame)
        and isinstance(source.index, pd.DatetimeIndex)
        and source.columns.nlevels == 1
        and all(dtype.kind in "fiu" for dtype in source.dtypes)
    )
    return clean_panel(source if is_panel else read_source(source, Options(**reading)))


def _one_series(source: Any) -> pd.DataFrame:
    if not isinstance(source, pd.Series | pd.DataFrame):
        raise DataError("ImpliedVolData needs dataname=, a pandas Series of prices by date.")
    frame = pd.DataFrame(source)
    panel = as_panel(frame) if frame.shape[1] == 1 else read_panel(frame)
    if panel.shape[1] != 1:
        raise DataError(f"ImpliedVolData takes one series, not {panel.shape[1]}. Use add_panel.")
    return _on_backtraders_clock(panel, source)


def _on_backtraders_clock(panel: pd.DataFrame, source: Any) -> pd.DataFrame:
    """Intraday stamps that came with a time zone go in UTC, as other feeds' do."""
    zone = getattr(getattr(source, "index", None), "tz", None)
    dates = pd.DatetimeIndex(panel.index)
    if zone is None or not has_intraday_bars(dates):
        return panel
    return panel.set_axis(dates.tz_localize(zone, ambiguous=True).tz_convert(None))


def _stamps_of(dates: pd.DatetimeIndex) -> tuple[Floats, tuple[int, int]]:
    """Backtrader's stamps for the dates, and their timeframe and compression."""
    if dates.is_normalized:
        days = dates.to_numpy().astype("datetime64[D]").astype(float)
        return days + UNIX_ORDINAL, (bt.TimeFrame.Days, 1)
    stamps = np.array([bt.date2num(date) for date in dates.to_pydatetime()])
    if not has_intraday_bars(dates):
        return stamps, (bt.TimeFrame.Days, 1)
    seconds = max(1, round(float(np.median(np.diff(stamps))) * 86_400))
    if seconds % 60:
        return stamps, (bt.TimeFrame.Seconds, seconds)
    return stamps, (bt.TimeFrame.Minutes, seconds // 60)
