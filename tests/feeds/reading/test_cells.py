"""How dates and numbers are spelled."""

import pandas as pd
import pytest

from meanrev.errors import DataError, DataWarning
from meanrev.feeds.reading import read_panel


def table(dates, values=None, separator="\t"):
    rows = zip(dates, values or ["0.5"] * len(dates), strict=True)
    return "".join(f"{date}{separator}{value}\n" for date, value in [("date", "AAA"), *rows])


def column(values, separator="\t"):
    return table([f"2024-01-{day + 10}" for day in range(len(values))], values, separator)


@pytest.mark.parametrize(
    "text",
    [
        *("2024-01-31", "2024/1/31", "2024.01.31", "20240131", "20240131.0", "1/31/2024"),
        *("31/01/2024", "31.1.24", "31-Jan-24", "31JAN2024", "January 31st, 2024", "2024-Jan-31"),
        *("Wed, 31 Jan 2024", "31. Januar 2024", "45322", "45322.75", "1706659200000"),
        *("2024-01-31T23:30:00-05:00", "2024-01-31 00:00:00+09:00", "2024-01-31T16:00:00.000Z"),
        *("2024-01-31 23:59:59.999999", "1/31/2024 4:00 PM EST", "20240131 16:00:00"),
        *("2024年1月31日", "2024년 1월 31일", "1706659200000000"),
    ],
)
def test_spellings_of_one_date(read, text):
    assert read(table([text])) == {"AAA": {"2024-01-31": 0.5}}


@pytest.mark.parametrize("name", ["date", "yyyymm", ""])
@pytest.mark.parametrize("form", ["20240{}", "2024-0{}", "2024M{}", "0{}/2024", "2024年{}月"])
def test_a_month_is_dated_on_its_last_day(read, name, form):
    text = f"{name},AAA\n{form.format(1)},1.5\n{form.format(2)},1.6\n"
    assert read(text) == {"AAA": {"2024-01-31": 1.5, "2024-02-29": 1.6}}


def test_months_in_a_frame():
    panel = read_panel(pd.DataFrame({"AAA": [1.5, 1.6]}, pd.Index([202312, 202401], name="month")))
    assert panel.index.strftime("%Y-%m-%d").tolist() == ["2023-12-31", "2024-01-31"]


def test_six_digits_that_may_be_days(read):
    with pytest.warns(DataWarning, match="YYYYMM, but may be YYMMDD"):
        assert list(read(table(["201011", "201012"]))["AAA"]) == ["2010-11-30", "2010-12-31"]
    with pytest.raises(DataError, match="line 3: '201013' is not a date"):
        read(table(["201012", "201013"]))


def test_ambiguous_dates_need_dayfirst(read):
    text = table(["01/02/2024", "01/03/2024"])
    with pytest.raises(DataError, match=r"line 2.*'01/02/2024'.*dayfirst=True \(--dayfirst\)"):
        read(text)
    assert list(read(text, dayfirst=True)["AAA"]) == ["2024-02-01", "2024-03-01"]
    assert list(read(text, dayfirst=False)["AAA"]) == ["2024-01-02", "2024-01-03"]


def test_one_late_date_settles_the_order_for_all(read):
    assert list(read(table(["01/02/2024", "13/02/2024"]))["AAA"]) == ["2024-02-01", "2024-02-13"]


def test_dayfirst_leaves_iso_dates_alone(read):
    assert list(read(table(["2024-01-02"]), dayfirst=True)["AAA"]) == ["2024-01-02"]


def test_two_digit_years_cross_the_century(read):
    assert list(read(table(["12/31/99", "1/3/00"]))["AAA"]) == ["1999-12-31", "2000-01-03"]


@pytest.mark.parametrize(
    ("dates", "options", "message"),
    [
        (["13/01/2024", "14/01/2024", "01/15/2024"], {}, "line 4.*another order"),
        (["01/15/2024"], {"dayfirst": True}, "cannot be read with dayfirst=True"),
        (["2024-01-15", "2024-02-30"], {}, "line 3.*not in the calendar"),
        (["24/01/15", "24/01/16"], {}, "may begin with its year"),
        (["22646", "22647"], {}, "SAS"),
        (["202401", "20240215"], {}, "line 2.*has no day"),
        (["2024-11-01", "2024-12-01", "13/01/2024"], {}, "swapped"),
    ],
)
def test_dates_that_cannot_be_trusted(read, dates, options, message):
    with pytest.raises(DataError, match=message):
        read(table(dates), **options)


def test_intraday_stamps_keep_their_local_time(read):
    stamps = ["2024-01-15 09:30:00", "2024-01-15 16:00:00", "2024-01-16 09:30:00"]
    assert list(read(table([f"{stamp}-05:00" for stamp in stamps]))["AAA"]) == stamps
    split = "Date,Time,AAA\n" + "".join(f"{stamp.replace(' ', ',')},0.5\n" for stamp in stamps)
    assert list(read(split)["AAA"]) == stamps


def test_daily_snapshots_at_different_times_share_a_row(write):
    text = "date,ticker,iv\n2024-01-15 15:59:58,AAA,0.2\n2024-01-15 16:00:01,BBB,0.3\n"
    assert read_panel(write(text)).to_numpy().tolist() == [[0.2, 0.3]]


def test_daily_closes_are_not_stamped_before_intraday_bars(write):
    daily = write("date,BBB\n2024-01-15,0.3\n", "daily.csv")
    with pytest.raises(DataError, match=r"daily values of BBB.*intraday"):
        read_panel([daily, write(table(["2024-01-15 09:30", "2024-01-15 10:30"]))])


@pytest.mark.parametrize(
    ("texts", "numbers"),
    [
        (["25.3%", "7.0 %"], [0.253, 0.07]),
        (["25%", "0.25"], [0.25, 0.25]),
        (["0,253", "1,234"], [0.253, 1.234]),
        (["1,234.5", "1,236"], [1234.5, 1236]),
        (["1.234,5", "1.236"], [1234.5, 1236]),
        (["1\u00a0234,5", "998"], [1234.5, 998]),
        (["25.312", "26.001"], [25.312, 26.001]),
        (["$1.50", " 2.5E-1 "], [1.5, 0.25]),
        (["0.30000000000000004", "7"], [0.1 + 0.2, 7]),
    ],
)
def test_spellings_of_numbers(read, texts, numbers):
    assert list(read(column(texts))["AAA"].values()) == numbers


@pytest.mark.parametrize("gap", [".", "n/a", "NULL", "#N/A N/A", "-", " ", "NA", "#DIV/0!"])
def test_spellings_of_a_gap(read, gap):
    assert read(column([gap, "0.5"])) == {"AAA": {"2024-01-11": 0.5}}


@pytest.mark.parametrize(("mark", "separator"), [(",", "\t"), (",", ";"), (".", ";")])
def test_three_decimals_may_be_thousands(read, mark, separator):
    text = column([f"1{mark}234", f"1{mark}250"], separator)
    with pytest.raises(DataError, match=r"line 2.*1\.234 or 1234.*--decimal"):
        read(text)
    assert list(read(text, decimal=mark)["AAA"].values()) == [1.234, 1.25]
    other = ",.".replace(mark, "")
    assert list(read(text, decimal=other)["AAA"].values()) == [1234, 1250]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["0.5", "about 0.6"], "text among the numbers"),
        (["0.5", "1_000"], "text among the numbers"),
        (["0.5", "TRUE"], "text among the numbers"),
        (["0.5", "1.2.3"], "text among the numbers"),
        (["0.5", "0,6"], "decimal mark"),
        (["0.9", "1,234"], "far above the rest"),
        (["998", "1.002"], "ambiguous"),
        (["25%", "26"], "no percent sign"),
    ],
)
def test_numbers_that_cannot_be_trusted(read, texts, message):
    with pytest.raises(DataError, match=f"line 3, column 'AAA'.*{message}"):
        read(column(texts))


def test_a_file_cut_inside_its_last_number(read):
    fixed = column(["24.50", "24.61", "24.72", "24.83"])
    assert list(read(fixed[:-1])["AAA"].values())[-1] == 24.83
    with pytest.raises(DataError, match=r"line 5.*cut short"):
        read(fixed[:-5])
    with pytest.warns(DataWarning, match=r"line 5.*cut short"):
        read(column(["24.5", "24.61", "24.72", "24.83"])[:-5])


def test_non_positive_values_give_one_counted_warning(write):
    with pytest.warns(DataWarning, match="^3 non-positive") as caught:
        panel = read_panel(write(column(["0", "-0.2", "(0.3)", "0.4"])))
    assert len(caught) == 1
    assert panel["AAA"].fillna(-1).tolist() == [-1, -1, -1, 0.4]
    assert panel.attrs["warnings"] == [str(caught[0].message)]
