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

    `last_prices` are those known before that bar.
    """

    def __init__(self, settings: Settings, last_prices: Floats) -> None:
        self._settings = settings
        self._prices = np.nan_to_num(last_prices)

    def follow(self, book: Book, bars_left: int) -> None:
        """Take up a book that is to last for so many bars."""
        self._book, self._bars_left = book, bars_left
        self._rule = RULES.get(self._settings.rule, own_rule)(book, self._settings)

    def read(self, prices: Floats, date: Callable[[], str]) -> Signal:
        """The signal at this close. Once a bar."""
        stale, settings, bars_left = np.isnan(prices), self._settings, self._bars_left
        self._prices = np.where(stale, self._prices, prices)
        values, fresh = self._book.value(self._prices), ~self._book.touches(stale)
        self._bars_left = bars_left - 1 or (1 if settings.refit_every else settings.out_of_sample)
        return self._rule(Reading(values, fresh, bars_left, date))


def signals_of(
    settings: Settings,
    market: Market,
    books: Mapping[int, Book],
    last_prices: Floats,
    lives: Mapping[int, int] | None = None,
) -> list[Signal]:
    """Every bar's signal, in a market that starts on the first refit.

    `books` are keyed by bar, and so are the bars that each is to last, if not `out_of_sample`.
    """
    signaller, signals = Signaller(settings, last_prices), []
    for bar, prices in enumerate(market.prices):
        if bar in books:
            signaller.follow(books[bar], lives[bar] if lives else settings.out_of_sample)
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
