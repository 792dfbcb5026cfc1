"""Calendars of events, against bars counted by hand on January 2024, which began on a Monday."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from meanrev.errors import DataError, DataWarning, SettingsError
from meanrev.feeds.blackout import read_blackout

pytestmark = pytest.mark.filterwarnings("error")


def prices(dates):
    return pd.DataFrame(1.0, pd.DatetimeIndex(dates), ["KO", "BRK.B", "AMC"])


PANEL = prices(pd.bdate_range("2024-01-02", "2024-01-31"))
PANEL.loc["2024-01-15"] = np.nan  # a holiday
EXPECTED = {"KO": ["01-17"], "BRK.B": ["01-25"]}


def marked(frame, form="%m-%d"):
    return {name: list(frame.index[on].strftime(form)) for name, on in frame.items() if on.any()}


def event(date, ticker="KO"):
    return pd.DataFrame({"date": [date], "ticker": [ticker]})


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "events.csv").write_bytes(text.encode(encoding))
        return marked(read_blackout(tmp_path / "events.csv", PANEL, **options))

    return read


@pytest.mark.parametrize(
    ("date", "before", "after", "days"),
    [
        ("2024-01-17", 0, 0, "01-17"),
        ("2024-01-16", 1, 1, "01-12 01-16 01-17"),
        ("2024-01-20", 0, 1, "01-19 01-22"),
        ("2024-01-15", 0, 0, "01-12"),
        ("2024-01-02", 3, 0, "01-02"),
        ("2024-02-01", 0, 0, "02-01"),
        ("2024-02-05", 3, 1, "01-31 02-01 02-02 02-05 02-06"),
        ("2024-02-04", 0, 0, "02-02"),
        ("2023-12-29", 5, 2, "01-02"),
        ("2023-12-29", 5, 1, ""),
        ("2023-06-01", 5, 5, ""),
        ("2199-01-01", 5, 5, ""),
    ],
)
def test_bars_are_counted_around_an_event(date, before, after, days):
    marks = read_blackout(event(date), PANEL, before, after)
    assert marked(marks).get("KO", []) == days.split()
    assert marks.index[:21].equals(PANEL.dropna().index)
    assert marks.columns.equals(PANEL.columns)
    assert set(marks.dtypes) == {np.dtype(bool)}


@pytest.mark.parametrize(
    "frequency",
    ["B", "D", "2D", "W-FRI", "2W-WED", "ME", "BME", "MS", "QE", "h", "bh"],
)
@pytest.mark.parametrize("position", [1, 4, 103, 107])
def test_events_outside_the_data_mark_what_they_would_in_longer_data(frequency, position):
    dates = pd.date_range("2015-01-01", periods=140, freq=frequency)
    on = np.flatnonzero(dates.normalize() == dates[position].normalize())
    expected = dates[max(on[0] - 3, 6) : on[-1] + 5]
    marks = read_blackout(event(dates[position]), prices(dates[6:102]), 3, 4)
    assert list(marks.index[marks["KO"]]) == list(expected)


def test_intraday_bars_of_the_day_are_all_marked():
    panel = prices([f"2024-01-{day} {hour}:00" for day in (18, 19, 22) for hour in (10, 15)])
    marks = read_blackout(event("2024-01-19 16:05"), panel, after=1)
    assert marked(marks, "%d %H") == {"KO": ["19 10", "19 15", "22 10"]}
    assert marked(read_blackout(event("2024-01-20"), panel), "%d %H") == {"KO": ["19 15"]}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "date,ticker\n2024-01-17,ko\n2024-01-25,BRK-B",
        "KO,2024-01-17\nBRK/B US Equity,2024-01-25\n",
        "Termin;Aktie\n17.01.2024;KO\n25.01.2024;BRK.B\n",
        "Earnings dates\nExported,2024-01-03\n\nSymbol,Earnings Date,Time\n"
        'KO,"Jan 17, 2024",AMC\nBRK.B,1/25/2024,16:30\nSource: a vendor\n',
        "symbol,name,reportDate,fiscalDateEnding\nKO,Coke,20240117,20231231\n"
        "BRK.B,Berkshire,20240125,20231231\n",
        "date\tKO\tBRK.B\n2024-01-17\t1\t0\n2024-01-25\t\tTRUE\n",
        "date,ticker,blackout\n2024-01-17,KO,1\n2024-01-18,KO,0\n2024-01-25,BRK.B,1\n",
    ],
)
def test_calendars_as_people_save_them(read, text, encoding):
    assert read(text, encoding) == EXPECTED


def test_frames_and_workbooks(tmp_path):
    dates = pd.DatetimeIndex(["2024-01-17 21:00", "2024-01-25"], tz="America/New_York")
    listed = pd.DataFrame({"Symbol": ["KO", "BRK.B"]}, dates)
    wide = pd.DataFrame({"KO": [True, False], "BRK.B": [np.nan, 1.0]}, dates)
    pairs = pd.DataFrame([("KO", dt.date(2024, 1, 17)), ("BRK.B", dt.date(2024, 1, 25))], [3, 7])
    listed.tz_localize(None).to_excel(tmp_path / "events.xlsx")
    for source in (listed, wide, pairs, tmp_path / "events.xlsx"):
        assert marked(read_blackout(source, PANEL)) == EXPECTED


@pytest.mark.parametrize(
    "text", ["2024-01-17\n", "date,event\n2024-01-17,AMC\n", "date,ticker\n2024-01-17,*\n"]
)
def test_an_event_can_mark_every_asset(read, text):
    assert read(text) == {name: ["01-17"] for name in PANEL}


@pytest.mark.parametrize(
    ("text", "warning", "assets"),
    [
        ("date,ticker\n2024-01-17,\n", "line 2: a row with no ticker", 3),
        ("date,ticker\n2024-01-17,KO\n2024-01-18,GM\n", "not in the panel.*GM", 1),
        ("AMC,TBD\nKO,2024-01-17\n", r"line 1 \(AMC, TBD\).*no date", 1),
        ("date,Aktie\n2024-01-17,GM\n", "marks every asset", 3),
        ("date,ticker\n", "no events", 0),
    ],
)
def test_what_is_assumed_or_left_out_is_said(read, text, warning, assets):
    with pytest.warns(DataWarning, match=warning):
        assert len(read(text)) == assets


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,ticker\n2024-01-17,GM\n", "No ticker"),
        ("2024-01-17,GM\n", "No ticker"),
        ("date,GM\n2024-01-17,1\n", "No ticker"),
        ("date,ticker\n01/02/2024,KO\n", "dayfirst"),
        ("date,ticker\n2024-01-17,KO\n2024-01-32,KO\n", "line 3"),
        ("date,ticker\n2024-01,KO\n", "no day"),
        ("ticker,start,end\nKO,2024-01-17,2024-01-19\n", "which column"),
        ("KO\n2024-01-17\n", "which column"),
        ("date,KO\n2024-01-17,61.5\n", "not a mark"),
        ("ticker,sector\nKO,Food\n", "no dates"),
    ],
)
def test_doubtful_calendars_are_refused(read, text, cause):
    with pytest.raises(DataError, match=cause):
        read(text)


def test_options(read):
    assert read("date,ticker\n03/01/2024,KO\n", dayfirst=True) == {"KO": ["01-03"]}
    for count in (-1, 1.5, True):
        with pytest.raises(SettingsError, match="whole number"):
            read_blackout(event("2024-01-17"), PANEL, count)
