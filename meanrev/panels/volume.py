"""A user's table of volume, matched to a run's bars."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.errors import DataError
from meanrev.panels.calendar import date_text, has_intraday_bars
from meanrev.panels.dated import DatedTable, milliseconds


def volume_table(volume: pd.DataFrame, assets: Sequence[str], utc: bool) -> DatedTable:
    table = DatedTable.of(volume, assets, "volume", utc)
    if (table.values < 0).any():
        raise DataError("volume has a negative value. Give the units traded, or leave it empty.")
    return table


def volume_by_bar(
    volume: pd.DataFrame, dates: pd.DatetimeIndex, assets: Sequence[str], utc: bool = False
) -> Floats:
    """All that is dated after the bar before and up to each bar, so that days add up to weeks."""
    table = volume_table(volume, assets, utc)
    if (intraday := table.step == 1) != has_intraday_bars(dates):
        kinds = ("daily", "intraday")
        raise DataError(
            f"volume is {kinds[intraday]}, and the prices are {kinds[not intraday]}. Give the "
            "units traded in each bar of the prices."
        )
    times = milliseconds(dates)
    previous = np.concatenate([times[:1] - table.step, times[:-1]])
    by_bar = table.sums(table.rows_up_to(previous), table.rows_up_to(times))
    if len(dates) and np.isnan(by_bar).all():
        raise DataError(
            f"volume has nothing from {date_text(dates[0])} to {date_text(dates[-1])}, which the "
            "prices span. Give it for the same dates."
        )
    return by_bar
