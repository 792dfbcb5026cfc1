"""What a page says of a run's baskets and their round trips."""

from collections.abc import Iterator

import pandas as pd

from meanrev.panels.calendar import date_text
from meanrev.report import phrases
from meanrev.report.phrases import Rows, number
from meanrev.results.backtest import BacktestResult
from meanrev.results.breakdown import LARGE_BOOK

MOVING_MEAN = (
    "The half-lives below flatter. They are about a moving mean (mean_window), which even a random "
    "walk keeps returning to, so they are no evidence that a basket reverts."
)
_ENDINGS = {
    "mean": "At the mean",
    "stop": "At the stop",
    "time": "Held too long",
    "refit": "At a refit",
    "stale": "A leg went stale",
    "blackout": "In a blackout",
    "open": "Still open",
}


def weights_of(result: BacktestResult, shown: pd.DataFrame) -> dict[str, float]:
    """Those of the basket that `shown` pictures."""
    refits = result.refits
    own = (refits["date"] == shown.attrs["refit"]) & (refits["basket"] == shown.attrs["basket"])
    return dict(refits["weights"][own].iloc[0])


def which_basket(result: BacktestResult, shown: pd.DataFrame) -> Iterator[str]:
    """Sentences that say which one is pictured, why, and how to see another."""
    date, place, trips = (shown.attrs[x] for x in ("refit", "basket", "trips"))
    yield (
        f"This is basket {place} of the refit of {date_text(date)}: "
        f"{phrases.legs(weights_of(result, shown))}."
    )
    if date < result.refits["date"].max():
        yield "Later refits have too little to show."
    if not trips:
        yield "It has no round trips to mark."


def basket_rows(refits: pd.DataFrame, shown: pd.DataFrame | None = None) -> Rows:
    """Every refit's baskets, the latest first. Of a large book, only one refit's."""
    fitted = refits[refits["status"] == "ok"]
    pictured = None if shown is None else (shown.attrs["refit"], shown.attrs["basket"])
    if is_large(refits):
        fitted = fitted[fitted["date"] == (pictured[0] if pictured else fitted["date"].max())]
    rows = [
        [
            date_text(row["date"]) + " (pictured)" * ((row["date"], row.get("basket")) == pictured),
            number(row["half_life"], ".1f"),
            number(row["half_life_out_of_sample"], ".1f"),
            phrases.legs(row["weights"]),
        ]
        for row in fitted.sort_values("date", ascending=False, kind="stable").to_dict("records")
    ]
    return [["Refit", "Half-life in sample", "Out of sample", "Weights"], *rows]


def is_large(refits: pd.DataFrame) -> bool:
    return bool(refits["date"][refits["status"] == "ok"].value_counts().max() > LARGE_BOOK)


def repeated_trips(trips: pd.DataFrame) -> str:
    """Baskets of one book may be copies, whose trips are one bet that is counted several times."""
    alike = [trips["legs"].map(lambda legs: tuple(sorted(legs))), "entry_date", "exit_date"]
    together = trips.groupby(alike)["profit"].sum()
    if len(together) == len(trips):
        return ""
    return (
        "Some baskets traded the same legs on the same dates. With those taken together, there "
        f"are {len(together):,} round trips, and the worst one's profit is {together.min():z,.0f}."
    )


def ending_rows(trips: pd.DataFrame) -> Rows:
    """The round trips by how they ended, the commonest first."""
    groups = sorted(trips.groupby("reason"), key=lambda group: -len(group[1]))
    rows = [
        [
            _ENDINGS.get(str(reason), str(reason)),
            f"{len(own):,}",
            f"{own['bars'].mean():,.1f}",
            f"{own['profit'].sum():z,.0f}",
        ]
        for reason, own in groups
    ]
    return [["How it ended", "Trips", "Mean bars", "Profit"], *rows]
