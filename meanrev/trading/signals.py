"""Each bar's signal. It depends on prices alone, so it is found once and traded at any cost."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from meanrev.arrays import Floats, Ints
from meanrev.panels.calendar import date_text
from meanrev.settings.catalogue import Settings
from meanrev.trading.book import Book
from meanrev.trading.filtered import filtered
from meanrev.trading.market import Market
from meanrev.trading.rule import Reading, Rule, Signal, jurek_yang, literal, own_rule

RULES: dict[str, Callable[[Book, Settings], Rule]] = {
    "jurek_yang": jurek_yang,
    "literal": literal,
    "filtered": filtered,
}


class Signaller:
    """Follows the newest book with its rule, from the first refit's bar on.

    `last_prices` are those known before that bar, and `late` is how far it missed its date.
    """

    def __init__(self, settings: Settings, last_prices: Floats, late: int = 0) -> None:
        self._settings, self._age = settings, late
        self._prices = np.nan_to_num(last_prices)

    def follow(self, book: Book) -> None:
        self._book = book
        self._rule = RULES.get(self._settings.rule, own_rule)(book, self._settings)

    def read(self, prices: Floats, date: Callable[[], str]) -> Signal:
        """The signal at this close. Once a bar."""
        stale, cycle = np.isnan(prices), self._settings.out_of_sample
        self._prices = np.where(stale, self._prices, prices)
        values, fresh = self._book.value(self._prices), ~self._book.touches(stale)
        self._age += 1
        return self._rule(Reading(values, fresh, cycle - (self._age - 1) % cycle, date))


def signals_of(
    settings: Settings, market: Market, books: Mapping[int, Book], last_prices: Floats
) -> list[Signal]:
    """Every bar's signal, in a market that starts on the first refit. `books` are keyed by bar."""
    signaller, signals = Signaller(settings, last_prices), []
    for bar, prices in enumerate(market.prices):
        if bar in books:
            signaller.follow(books[bar])
        signals.append(signaller.read(prices, partial(_date_of, market.dates, bar)))
    return signals


def on_held_assets(signals: Sequence[Signal]) -> tuple[Ints, list[Signal]]:
    """The assets that any book holds, and the signals over those alone, which trade quicker."""
    books = {signal.book for signal in signals}
    used = np.flatnonzero(np.any([book.held_assets() for book in books], axis=0))
    narrow = {book: book.of_assets(used) for book in books}
    return used, [signal._replace(book=narrow[signal.book]) for signal in signals]


def _date_of(dates: pd.DatetimeIndex, bar: int) -> str:
    return date_text(dates[bar])
