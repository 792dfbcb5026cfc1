"""A user's table of volume, matched to a run's bars."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.errors import DataError
from meanrev.panels.calendar import date_text, has_intraday_bars
from meanrev.panels.dated import DatedTable, milliseconds

_MOST_UNMATCHED = 0.1


def volume_table(volume: pd.DataFrame, assets: Sequence[str], utc: bool) -> DatedTable:
    table = DatedTable.of(volume, assets, "volume", utc)
    if (table.values < 0).any():
        raise DataError("volume has a negative value. Give the units traded, or leave it empty.")
    return table


def volume_by_bar(
    volume: pd.DataFrame, dates: pd.DatetimeIndex, assets: Sequence[str], utc: bool = False
) -> Floats:
    """Each bar's own row. None are added up, since a week may be dated at either of its ends."""
    table = volume_table(volume, assets, utc)
    if (intraday := table.step == 1) != has_intraday_bars(dates):
        kinds = ("daily", "intraday")
        raise DataError(
            f"volume is {kinds[intraday]}, and the prices are {kinds[not intraday]}. Give the "
            "units traded in each bar of the prices."
        )
    times = milliseconds(dates) // table.step
    by_bar = pd.DataFrame(table.values, table.times).reindex(times).to_numpy()
    if len(dates) and np.isnan(by_bar).all():
        raise DataError(
            f"volume has nothing from {date_text(dates[0])} to {date_text(dates[-1])}, which the "
            "prices span. Give it for the same dates."
        )
    for own, other, what in ((table.times, times, "rows"), (times, table.times, "bars")):
        within = own[(own >= other[0]) & (own <= other[-1])] if len(other) else own[:0]
        if len(within) and (share := np.isin(within, other, invert=True).mean()) > _MOST_UNMATCHED:
            raise DataError(
                f"volume is not dated as the prices are: {share:.0%} of the {what} have no match. "
                "Give the units traded in each bar, on that bar's own date, and leave empty those "
                "that are not known."
            )
    return by_bar
