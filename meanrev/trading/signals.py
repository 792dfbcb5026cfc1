"""When a book is refitted, and its signal on each bar.

Signals depend on prices alone, so they are found once and traded at any cost.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from meanrev.arrays import Floats, Ints, Stamps, any_true
from meanrev.baskets.moving import MovingMean
from meanrev.errors import DataError
from meanrev.panels.calendar import bars_after, date_text
from meanrev.panels.dated import milliseconds
from meanrev.settings.catalogue import Settings
from meanrev.trading.book import Book
from meanrev.trading.market import Market
from meanrev.trading.rules import Reading, Rule, Signal, filtered, jurek_yang, literal, own_rule
from meanrev.trading.thresholds import Thresholds

RULES: dict[str, Callable[[Book, Settings], Rule]] = {
    "jurek_yang": jurek_yang,
    "literal": literal,
    "filtered": filtered,
}
FURTHEST = 10_000  # bars ahead at which a refit is looked for
_ORIGIN = "1900-01-01"  # of multiples such as "2W-FRI", so that no file's first row decides them
_NAMES_ITS_END = re.compile(r"W-|\w*[MQY]E")


class Signaller:
    """Follows the newest book with its rule, from the first refit's bar on.

    `known` has the last known prices on each bar up to that one. With `mean_window`, a rule is
    shown each price less its moving mean, as the refit was.
    """

    def __init__(self, settings: Settings, known: Floats) -> None:
        self._settings = settings
        self._prices = np.nan_to_num(known[-1])
        self.moving_mean: MovingMean | None = None  # as of the last bar read
        if bars := settings.mean_window:
            self.moving_mean = MovingMean(np.nan_to_num(known[-1 - bars : -1]))
        self._thresholds = Thresholds(settings) if settings.holds_trades else None

    def follow(self, book: Book, bars_left: int) -> None:
        """Take up a book that is to last for so many bars."""
        self._rule: Rule
        if self._thresholds:
            book, self._rule = self._thresholds.follow(book), self._thresholds.signal
        else:
            self._rule = RULES.get(self._settings.rule, own_rule)(book, self._settings)
        self._book, self._bars_left = book, bars_left
        self._all_fresh = np.ones(book.mean.shape, dtype=bool)

    def read(self, prices: Floats, date: Callable[[], str]) -> Signal:
        """The signal at this close. Once a bar."""
        stale, settings, bars_left = np.isnan(prices), self._settings, self._bars_left
        gaps = any_true(stale)
        self._prices = np.where(stale, self._prices, prices) if gaps else prices
        series = self._prices
        if self.moving_mean:
            self.moving_mean = self.moving_mean.after(series)
            series = series - self.moving_mean.value
        values = self._book.value(series)
        fresh = ~self._book.touches(stale) if gaps else self._all_fresh
        self._bars_left = bars_left - 1 or (1 if settings.refit_every else settings.out_of_sample)
        return self._rule(Reading(values, fresh, bars_left, date, series))


def signals_of(
    settings: Settings,
    market: Market,
    books: Mapping[int, Book],
    known: Floats,
    lives: Mapping[int, int] | None = None,
) -> list[Signal]:
    """Every bar's signal, in a market that starts on the first refit.

    `books` are keyed by bar, and so are the bars that each is to last, if not `out_of_sample`.
    """
    signaller, signals = Signaller(settings, known), []
    for bar, prices in enumerate(market.prices):
        if bar in books:
            signaller.follow(books[bar], lives[bar] if lives else settings.out_of_sample)
        signals.append(signaller.read(prices, partial(_date_of, market.dates, bar)))
    return signals


def on_held_assets(signals: Sequence[Signal]) -> tuple[Ints, list[Signal]]:
    """The assets that any book holds, and the signals over those alone, which trade quicker."""
    books = {signal.book for signal in signals}
    used = np.flatnonzero(np.any([book.held_assets() for book in books], axis=0))
    if len(used) == signals[0].book.weights.shape[-1]:
        return used, list(signals)
    narrow = {book: book.of_assets(used) for book in books}
    return used, [signal._replace(book=narrow[signal.book]) for signal in signals]


def _date_of(dates: pd.DatetimeIndex, bar: int) -> str:
    return date_text(dates[bar])


def past_refits(settings: Settings, dates: pd.DatetimeIndex) -> tuple[int, ...]:
    """Each refit's bar so far. The first is the earliest that has a whole window behind it."""
    first = settings.in_sample - 1
    if settings.refit_every is None:
        return tuple(range(first, len(dates), settings.out_of_sample))
    due = first + np.flatnonzero(np.diff(_periods(settings.refit_every, dates[first - 1 :])))
    return tuple(due.tolist())


def refit_bars(settings: Settings, dates: pd.DatetimeIndex) -> tuple[int, ...]:
    """Those of a whole run. It raises if a calendar gives none that could be traded."""
    due = past_refits(settings, dates)
    if settings.refit_every is not None and (not due or due[0] + settings.delay + 1 >= len(dates)):
        raise DataError(
            f"With refit_every={settings.refit_every!r}, no period starts after the first "
            f"{settings.in_sample} bars and soon enough to trade. Give more data, lower in_sample, "
            "or refit more often."
        )
    return due


def falls_due(
    settings: Settings, last: int | None, bar: int, dates_from: Callable[[int], pd.DatetimeIndex]
) -> bool:
    """Whether one of `refit_bars` comes after the `last` refit, and by this bar, the newest."""
    first, every = settings.in_sample - 1, settings.out_of_sample
    since = first - 1 if last is None else last
    if settings.refit_every is None or bar < first:
        return (bar - first) // every > (since - first) // every
    then, now = _periods(settings.refit_every, dates_from(since)[[0, -1]])
    return bool(now != then)


def bars_to_next_refit(settings: Settings, dates: pd.DatetimeIndex) -> int:
    """From the last of a run's dates. Holidays are not known, so they count as bars."""
    if settings.refit_every is None:
        return settings.out_of_sample - (len(dates) - settings.in_sample) % settings.out_of_sample
    recent = dates[-FURTHEST:].to_numpy()
    for count in (70, FURTHEST + 1):
        ahead = pd.DatetimeIndex(np.append(recent[-1], bars_after(recent, count)))
        periods = _periods(settings.refit_every, ahead)
        if periods[-1] != periods[0]:
            return int((periods != periods[0]).argmax())
    return FURTHEST + 1


def _periods(frequency: str, dates: pd.DatetimeIndex) -> Ints:
    """A number that the dates of one period share."""
    offset = to_offset(frequency)
    if isinstance(offset, pd.offsets.Tick | pd.offsets.Day):
        return milliseconds(dates) // max(offset.nanos // 1_000_000, 1)
    days = dates.to_numpy().astype("datetime64[D]")
    return _starts(frequency, dates[-1].year).searchsorted(days, side="right")


@lru_cache(maxsize=64)
def _starts(frequency: str, last_year: int) -> Stamps:
    """The first day of each period, as pandas resamples: a "W-FRI" week ends on its Friday."""
    edges = pd.date_range(_ORIGIN, f"{last_year}-12-31", freq=frequency, unit="s")
    days = edges.to_numpy().astype("datetime64[D]")
    return np.asarray(days + bool(_NAMES_ITS_END.match(to_offset(frequency).rule_code)))
