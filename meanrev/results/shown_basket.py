"""The one basket that a report pictures, as a table that is small enough to save."""

from collections import Counter

import pandas as pd

from meanrev.results.inspection import picture_table
from meanrev.results.record import RunRecord
from meanrev.results.traded_basket import traded_basket

_FEW_BARS = 20  # after a refit: fewer are a sliver beside its window


def shown_basket(run: RunRecord, refits: pd.DataFrame, trips: pd.DataFrame) -> pd.DataFrame | None:
    """The latest that closed a round trip and has some bars after it, or else the nearest to that.

    Of one refit's baskets it is the one with most trips. Profit plays no part, or the picture would
    flatter. Its `attrs` have the `refit` and `basket` of `refits`, and its rows of `round_trips`.
    """
    fitted = refits[refits["status"] == "ok"]
    if fitted.empty:
        return None
    origins = list(zip(trips["refit"], trips["basket"], strict=True))
    opened = Counter(origins)
    closed = {x for x, reason in zip(origins, trips["reason"], strict=True) if reason != "open"}
    late = run.market.dates[-_FEW_BARS:][0]

    def merit(basket: tuple[pd.Timestamp, int]) -> tuple[object, ...]:
        date, place = basket
        return basket in closed, basket in opened, date < late, date, opened[basket], -place

    date, place = max(zip(fitted["date"], fitted["basket"], strict=True), key=merit)
    table = picture_table(traded_basket(run, trips, date, place, simulated=False))
    rows = [row for row, origin in enumerate(origins) if origin == (date, place)]
    table.attrs |= {"refit": date, "basket": place, "trips": rows}
    return table
