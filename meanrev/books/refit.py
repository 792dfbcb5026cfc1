"""One refit: from an in-sample window to the book that the settings ask for."""

from meanrev.books.anchored import anchored_book
from meanrev.books.factor import factor_book
from meanrev.books.given import given_book
from meanrev.books.ranked import PoolSearches, ranked_book
from meanrev.books.window import Refit, Universe, Window
from meanrev.errors import DataError
from meanrev.settings.catalogue import Settings
from meanrev.trading.terms import borrow_rates

_BOOKS = {"anchored": anchored_book, "factor": factor_book}


def refit(window: Window, settings: Settings, searches: PoolSearches | None = None) -> Refit:
    """The book for this window. Several refits of one window may share its `searches`."""
    if settings.weights:
        return given_book(window, settings)
    if settings.book == "pools":
        return ranked_book(window, settings, searches)
    return _BOOKS[settings.book](window, settings)


def check_universe(universe: Universe, settings: Settings) -> None:
    """Raise now for a ticker that every refit or every bar would find wrong."""
    if isinstance(settings.borrow_rate, dict):
        borrow_rates(settings, universe.names)
    if settings.weights:
        universe.exposures(settings.weights)


def require_enough(bars: float, assets: int, settings: Settings) -> None:
    """Raise if a run of this shape could never trade."""
    if assets < 2:
        raise DataError(f"A basket needs at least 2 assets with prices, and there are {assets}.")
    if bars < (needed := settings.in_sample + settings.delay + 1):
        raise DataError(
            f"At least {needed} bars are needed to trade (in_sample={settings.in_sample}, "
            f"delay={settings.delay} and one more), and there are {bars}. "
            "Give more data, or lower in_sample."
        )
