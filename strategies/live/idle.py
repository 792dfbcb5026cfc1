"""Why a live run that keeps getting bars decides nothing. Each reason is given once."""

import numpy as np

from meanrev.books.window import Refit
from meanrev.errors import MeanrevWarning
from meanrev.panels.panel import name_some
from meanrev.settings.catalogue import Settings
from meanrev.strategies.bars import FeedBars
from meanrev.system.hearing import warn
from meanrev.trading.signals import bars_to_next_refit

_HALT = 10  # bars in a row on which every basket lacks a price


class IdleWatch:
    """Warns when the settings or the book stop a decision. `LiveClock` warns of the feeds."""

    def __init__(self, settings: Settings, bars: FeedBars) -> None:
        self._settings, self._bars = settings, bars
        self._said: set[str] = set()
        self._stale_bars = 0

    def before_first_refit(self) -> None:
        """Say why a live bar has no refit behind it."""
        settings, bars = self._settings, self._bars
        if len(bars) < settings.in_sample:
            self._say(
                "warm-up",
                f"the feeds are live with {len(bars)} of the in_sample={settings.in_sample} bars "
                "that a fit needs. Nothing is traded until the rest have come. Load more history, "
                "as with fromdate=, or lower in_sample.",
            )
        else:
            self._say(
                "calendar",
                f"no period of refit_every={settings.refit_every!r} has begun with "
                f"{settings.in_sample} bars behind it. Nothing is traded until the next does, in "
                f"about {bars_to_next_refit(settings, bars.sessions(0))} bars. To trade now, load "
                "enough history to cover the window of the last refit.",
            )

    def with_book(self, refit: Refit) -> None:
        """On a live bar, say if this refit has no basket, or none that has prices."""
        book, stale = refit.book, np.isnan(self._bars.bar.prices)
        if not book.count:
            reason = next((slot.reason for slot in refit.slots if slot.failure), "")
            self._say(
                "no basket",
                f"the latest refit has no basket, so nothing is held until one does. {reason}",
            )
            return
        self._stale_bars = (self._stale_bars + 1) * bool(book.touches(stale).all())
        if self._stale_bars == _HALT:
            legs = [self._bars.names[i] for i in np.flatnonzero(stale & book.held_assets())]
            self._say(
                "no prices",
                f"no basket has had a price for every leg in {_HALT} bars, so none is rebalanced. "
                f"This bar has none for {name_some(legs)}. Check the feeds, or use resampledata.",
            )

    def _say(self, kind: str, why: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            warn(f"On {self._bars.today()} {why}".strip(), MeanrevWarning, 3)
