"""`read_signed`: a table by date and asset of numbers that may be zero or negative."""

from typing import Unpack

import pandas as pd

from meanrev.feeds.reading.options import Keywords, Notes, Options
from meanrev.feeds.reading.panels import Source, read_source


def read_signed(
    source: Source,
    what: str,
    dayfirst: bool | None = None,
    *,
    dates: str | None = None,
    notes: Notes | None = None,
    **options: Unpack[Keywords],
) -> pd.DataFrame:
    """Read wide, long or one-asset tables into a float frame of ascending dates by assets.

    Every number stays as written, except that a whole spread is halved. An empty cell is NaN.
    What was set aside or assumed is listed in `attrs["warnings"]`.

    Args:
        source: Whatever `read_panel` takes.
        what: "carry" or "spread": the name of the column of values, where there are others.
        dayfirst: Whether 01/02/2024 is in February. Needed only if no date settles it.
        dates: The column that dates the rows, if not `date` or a dividend's ex-date.
        notes: Where to record what was read.
        options: As in `read_panel`.

    Raises:
        DataError: If the source cannot be read, or could be read in more than one way. If it has
            no dated table, this is a `NoTableError`.
    """
    reading = Options(dayfirst=dayfirst, signed=what, dates=dates, **options)
    frame = read_source(source, reading, notes)
    stamps = pd.DatetimeIndex(frame.index).tz_localize(None).rename("date")
    return frame.set_axis(stamps).rename(columns=str).sort_index()
