"""What lies around a table: a sheet of notes, a footer, and other columns of dates."""

import pandas as pd
import pytest

from meanrev.errors import DataError, DataWarning
from meanrev.feeds import read_blackout, read_panel, read_sectors
from meanrev.feeds.amounts import read_amounts
from meanrev.feeds.reading.panels import read_signed

pytestmark = pytest.mark.filterwarnings("error")

PANEL = pd.DataFrame({"AAA": 0.3, "BBB": 0.4}, pd.bdate_range("2012-03-01", "2012-05-31"))
DAY = pd.Timestamp("2012-03-05")


def marked(path):
    marks = read_blackout(path, PANEL).stack()
    return list(marks.index[marks])


READERS = {
    "iv": lambda path: list(read_panel(path).stack().index),
    "carry": lambda path: list(read_signed(path, "carry").stack().index),
    "eps": marked,
}


@pytest.mark.parametrize("column", READERS)
def test_a_sheet_of_dated_notes_is_skipped_aloud(tmp_path, column):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        notes = pd.DataFrame({"Date": ["2012-03-08"], "Note": ["Revised"]})
        notes.to_excel(book, sheet_name="Notes", index=False)
        pd.DataFrame({"date": [DAY], "ticker": "AAA", column: 0.3}).to_excel(book, index=False)
    with pytest.warns(DataWarning, match="Skipped.*'Notes'"):
        assert READERS[column](path) == [(DAY, "AAA")]


@pytest.mark.parametrize(
    "footer", ["Source: Vendor, Inc.", "(3 rows)", "Downloaded,2012-03-08", "Copyright 2012 Vendor"]
)
def test_a_footer_is_no_row(write, footer):
    for column, read in READERS.items():
        path = write(f"date,ticker,{column}\n2012-03-05,AAA,0.3\n{footer}\n")
        assert read(path) == [(DAY, "AAA")]
    assert read_sectors(write(f"ticker,sector\nAAA,Oil\n{footer}\n")) == {"AAA": "Oil"}


def test_a_company_whose_name_begins_like_a_footer(write):
    path = write("name,ticker,sector\nCopyright Holdings,CPH,Media\n")
    assert read_sectors(path) == {"CPH": "Media"}


@pytest.mark.parametrize("column", READERS)
def test_another_column_settles_the_order_of_day_and_month(write, column):
    def read(date, *others):
        names = ["record_date", "pay_date"][: len(others)]
        rows = ["date", "ticker", column, *names], [date, "AAA", "0.3", *others]
        return READERS[column](write("".join(",".join(row) + "\n" for row in rows)))

    assert read("03/05/2012", "03/16/2012") == read("05.03.2012", "16.03.2012") == [(DAY, "AAA")]
    for others in (["03/06/2012"], ["16.03.2012"], ["03/16/2012", "17/03/2012"]):
        with pytest.raises(DataError, match="is ambiguous"):
            read("03/05/2012", *others)


def test_spreads_by_ticker_beside_a_sheet_of_notes(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"ticker": ["AAA"], "spread": 0.01}).to_excel(book, index=False)
        pd.DataFrame({"ticker": ["BBB"], "rows": 3}).to_excel(book, sheet_name="Notes", index=False)
    with pytest.warns(DataWarning, match="Skipped.*'Notes'"):
        assert read_amounts(path, PANEL.columns, "spread", names=["spread"]) == {"AAA": 0.01}
