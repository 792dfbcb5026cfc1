"""`read_signed`: a table by date and asset of numbers that may be zero or negative."""

import re

import pandas as pd

from meanrev.errors import DataError
from meanrev.feeds.reading.options import Options
from meanrev.feeds.reading.panels import Source, read_source

_PANEL_OPTION = re.compile(r"\(--(value|decimal|encoding)\b")


def read_signed(source: Source, what: str, dayfirst: bool | None = None) -> pd.DataFrame:
    """Read wide, long or one-asset tables into a float frame of ascending dates by assets.

    Every number stays as written, and an empty cell is NaN. What was set aside or assumed is
    listed in `attrs["warnings"]`.

    Args:
        source: Whatever `read_panel` takes.
        what: "carry" or "spread": the name of the column of values, where there are others.
        dayfirst: Whether 01/02/2024 is in February. Needed only if no date settles it.

    Raises:
        DataError: If the source cannot be read, or could be read in more than one way. If it has
            no dated table, this is a `NoTableError`.
    """
    try:
        frame = read_source(source, Options(dayfirst=dayfirst, signed=what))
    except DataError as error:
        if option := _PANEL_OPTION.search(str(error)):
            raise type(error)(
                f"{error} But {option[1]}= does not reach the {what}, so mend the table: save it "
                "as UTF-8, with plain numbers such as -1234.5000."
            ) from None
        raise
    dates = pd.DatetimeIndex(frame.index).tz_localize(None).rename("date")
    return frame.set_axis(dates).rename(columns=str).sort_index()
