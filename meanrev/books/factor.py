"""The dense baseline, after Avellaneda and Lee: each asset against the first component."""

from dataclasses import replace

import numpy as np

from meanrev.books.anchored import changes_of
from meanrev.books.pools import TOO_FEW_ELIGIBLE, Pool
from meanrev.books.window import Fitted, Refit, Slot, Window
from meanrev.errors import FitError
from meanrev.settings.catalogue import Settings


def factor_book(window: Window, settings: Settings) -> Refit:
    """The rows of `I - vv'`, each column over its asset's standard deviation of changes."""
    eligible = window.eligible()
    if len(eligible) < 2:
        return Refit.of(window, [], [Slot((), TOO_FEW_ELIGIBLE)])
    prices = window.series(window.prices[:, eligible])
    market = np.linalg.svd(changes_of(prices), full_matrices=False)[2][0]
    least = 1e-12 * window.prices[-1, eligible]
    moves = np.maximum(np.diff(prices, axis=0).std(axis=0, ddof=1), least)
    rows = (np.eye(len(eligible)) - np.outer(market, market)) / moves
    baskets, anchors, skipped = [], [], []
    for column, weights in zip(eligible.tolist(), rows, strict=True):
        try:
            baskets.append(Fitted.of(eligible.tolist(), weights, prices, window.known_mean))
            anchors.append(column)
        except FitError as error:
            skipped.append(f"{window.universe.names[column]}: {error}")
    slots = [Slot((), "", Pool((column,), np.nan, None)) for column in anchors]
    if skipped:
        slots.append(
            Slot(tuple(skipped), f"{len(skipped)} of {len(eligible)} assets have no basket.")
        )
    found = Refit.of(window, baskets, slots)
    return replace(found, book=replace(found.book, anchors=np.array(anchors, dtype=int)))
