"""Folders, formats, frames and limits."""

import datetime as dt
import gzip
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from meanrev.errors import DataError, DataWarning
from meanrev.feeds.reading import limits, read_panel
from meanrev.panels.panel import clean_panel
from meanrev.system.files import write_csv

MON, TUE = "2024-01-15", "2024-01-16"
TWO = {"AAA": {MON: 0.25, TUE: 0.26}, "BBB": {MON: 0.5, TUE: 0.51}}
RECORDS = [
    {"date": date, "ticker": ticker, "iv": iv} for ticker in TWO for date, iv in TWO[ticker].items()
]


@pytest.fixture
def wide():
    return pd.DataFrame(TWO).set_axis(pd.to_datetime([MON, TUE]))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def closes(ticker):
    return [["Date", "Close"], *([dt.date.fromisoformat(d), v] for d, v in TWO[ticker].items())]


@pytest.fixture
def folder(write, tmp_path):
    write(f"Date,Open,Close\n{MON},9,0.25\n{TUE},9,0.26\n", "AAA.csv")
    write(gzip.compress(b"Datum;Vola\n16.1.2024;0,51\n15.1.2024;0,5\n"), "BBB.CSV.gz")
    write("Symbol,Sector,Date added,CIK\nAAA,Energy,2001-02-03,17\n", "sectors.csv")
    for name in ("README.txt", ".AAA.csv", "~$AAA.xlsx", "chart.png"):
        write(f"date,ZZZ\n{MON},9.5\n", name)
    return tmp_path


def test_a_folder_with_other_things_in_it(folder, cells):
    with pytest.warns(DataWarning) as caught:
        panel = read_panel(folder)
    assert cells(panel) == TWO
    unread, sectors = (str(warning.message) for warning in caught)
    assert "data files: .AAA.csv, chart.png." in unread
    assert "sectors.csv is a sector table" in sectors
    assert "sectors.csv is a sector table" in " ".join(panel.attrs["warnings"])
    assert cells(read_panel(str(folder / "[AB]*"))) == TWO
    assert cells(read_panel([folder / "AAA.csv", str(folder / "BBB.CSV.gz")])) == TWO


@pytest.mark.parametrize("name", ["CCC.prn", ".SPX.csv", "License Corp.csv", "more/CCC.csv"])
def test_what_a_folder_leaves_out_is_named(write, tmp_path, name):
    write(f"date,AAA\n{MON},0.25\n")
    write(f"date,CCC\n{MON},0.5\n", name)
    with pytest.warns(DataWarning, match=f"Not read in.*{name.split('/')[0]}"):
        assert list(read_panel(tmp_path)) == ["AAA"]


@pytest.mark.filterwarnings("error")
def test_a_pattern_that_enters_subfolders_does_not_report_them(write, tmp_path):
    write(f"date,AAA\n{MON},0.25\n", "more/a.csv")
    for name in ("README.md", "LICENSE.txt", "more/.DS_Store", "more/Thumbs.db"):
        write("Not data", name)
    assert list(read_panel(tmp_path / "**" / "*")) == ["AAA"]


def test_warnings_past_the_last_one_shown_are_counted_aloud(write, tmp_path):
    write(f"date,AAA\n{MON},0.25\n")
    for number in range(25):
        write("", f"empty{number}.csv")
    with pytest.warns(DataWarning) as caught:
        read_panel(tmp_path)
    assert str(caught[-1].message).startswith("5 more notes")


@pytest.mark.filterwarnings("ignore:.*(not named like|sector table)")
def test_an_empty_file_is_skipped_aloud_in_a_folder_and_refused_by_name(folder, write, cells):
    empty = write("", "CCC.csv")
    with pytest.warns(DataWarning, match=r"CCC.csv: the file is empty"):
        assert cells(read_panel(folder)) == TWO
    with pytest.raises(DataError, match=r"CCC.csv: the file is empty"):
        read_panel([folder / "AAA.csv", empty])


def test_a_broken_file_in_a_folder_is_not_skipped(folder, write):
    write(f"date,close\n{MON},0.2\n{TUE},oops\n", "CCC.csv")
    with pytest.raises(DataError, match=r"CCC.csv, line 3"):
        read_panel(folder)


@pytest.mark.filterwarnings("ignore:.*(not named like|sector table)")
def test_prices_among_volatilities_are_reported(folder, write):
    write(f"date,close,iv\n{MON},101,0.2\n", "CCC.csv")
    with pytest.warns(DataWarning, match="a price or close for AAA"):
        read_panel(folder)


def test_files_for_each_year_join_and_must_agree(write, cells):
    first = write(f"date,AAA,BBB\n{MON},0.25,0.5\n", "a.csv")
    assert cells(read_panel([first, write(f"date,BBB,AAA\n{TUE},0.51,0.26\n", "b.csv")])) == TWO
    with pytest.raises(DataError, match=r"a\.csv, line 2.*c\.csv, line 2"):
        read_panel([first, write(f"date,AAA,BBB\n{MON},0.25,0.6\n", "c.csv")])


@pytest.mark.parametrize("source", ["absent.csv", "", [], None, 7, "https://localhost/iv.csv"])
def test_sources_that_are_not_there(source):
    with pytest.raises(DataError):
        read_panel(source)


def test_a_sheet_for_each_ticker(read):
    book = workbook(Notes=[["Made by us"]], AAA=closes("AAA"), BBB=closes("BBB"), Old=closes("AAA"))
    book["Old"].sheet_state = "hidden"
    with pytest.warns(DataWarning, match="Skipped.*sheet 'Notes'"):
        assert read(saved(book), "book.xlsx") == TWO


def test_a_sheet_for_each_field_needs_where(read):
    content = saved(workbook(IV=closes("AAA"), Price=closes("BBB")))
    with pytest.raises(DataError, match="--where sheet=IV"):
        read(content, "AAA.xlsx")
    assert read(content, "AAA.xlsx", where={"sheet": "iv"}) == {"AAA": TWO["AAA"]}


def test_bloomberg_export_details_are_not_data(read):
    day = dt.date.fromisoformat
    details = [
        ["Security", "AAA"],
        ["Start Date", day(MON)],
        ["End Date", day(TUE)],
        ["Period", "D"],
    ]
    rows = [["Date", "PX_LAST", "HIST_PUT_IMP_VOL"], [day(TUE), 9, "#N/A N/A"], [day(MON), 8, 0.25]]
    assert read(saved(workbook(Sheet=[*details, [], *rows])), "x.xlsx") == {"AAA": {MON: 0.25}}


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS),
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps({"status": "ok", "data": RECORDS}),
        json.dumps(TWO),
        json.dumps({t: [{"date": d, "iv": v} for d, v in TWO[t].items()] for t in TWO}),
        json.dumps({"date": [MON, TUE], "AAA": [0.25, 0.26], "BBB": [0.5, 0.51]}),
        json.dumps({MON: {"AAA": 0.25, "BBB": 0.5}, TUE: {"AAA": 0.26, "BBB": 0.51}}),
    ],
)
def test_json_shapes(read, text):
    assert read(text, "iv.json") == TWO


def test_parquet(wide, read):
    assert read(wide.to_parquet(), "iv.parquet") == TWO


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"date,AAA\n2024-01-15,0.2\n", mtime=0)[:-6], "cut short"),
        (b"PK\x03\x04 and no more", "damaged"),
        (bytes(range(256)), "not a kind of file"),
        (b'[{"date": "2024-01-15", "iv": 1, "iv": 2}]', "twice"),
        (b'[{"date": "2024-01-15",\n"iv": 0.', "line 2.*not valid JSON"),
    ],
)
def test_damaged_files(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_encoding_overrides_the_guess(read):
    assert list(read(f"date,Łódź,B\n{MON},1,2\n".encode("cp1250"), encoding="cp1250")) == [
        "Łódź",
        "B",
    ]


FRAMES = {
    "wide": lambda wide: wide,
    "zoned": lambda wide: wide.tz_localize("Asia/Tokyo"),
    "closing times": lambda wide: wide.shift(16, freq="h"),
    "periods": lambda wide: wide.to_period("D"),
    "text": lambda wide: wide.astype(str).set_axis([MON, TUE]),
    "months beside dates": lambda wide: wide.set_axis([MON, TUE]).assign(month=202401),
    "nullable": lambda wide: wide.astype("Float64"),
    "date column": lambda wide: wide.reset_index(),
    "dates across": lambda wide: wide.T,
    "long": lambda _: pd.DataFrame(RECORDS).iloc[[3, 0, 2, 1]],
    "stacked": lambda wide: wide.stack(),
    "ticker then date": lambda _: pd.DataFrame(RECORDS).set_index(["ticker", "date"]),
    "yfinance": lambda wide: pd.concat({"Open": wide * 2, "Close": wide}, axis=1),
    "yfinance by ticker": lambda wide: FRAMES["yfinance"](wide).swaplevel(axis=1),
    "tuple names": lambda wide: wide.set_axis(
        pd.Index([("Close", "AAA"), ("Close", "BBB")], tupleize_cols=False), axis=1
    ),
    "yfinance reset": lambda wide: FRAMES["yfinance"](wide).rename_axis("Date").reset_index(),
}


@pytest.mark.parametrize("reshape", FRAMES.values(), ids=FRAMES)
def test_frames(wide, cells, reshape):
    source = reshape(wide)
    before = source.copy()
    assert cells(read_panel(source)) == TWO
    assert source.equals(before)


@pytest.mark.parametrize("swap", [False, True])
def test_yfinance_with_tickers_named_like_fields(wide, cells, swap):
    wide.columns = ["OPEN", "LOW"]
    frame = pd.concat({"Open": wide * 2, "Low": wide / 2, "Close": wide}, axis=1)
    panel = read_panel(frame.swaplevel(axis=1) if swap else frame)
    assert cells(panel) == {"OPEN": TWO["AAA"], "LOW": TWO["BBB"]}


def test_a_series_keeps_its_name(wide, cells):
    assert cells(read_panel(wide["AAA"])) == {"AAA": TWO["AAA"]}


@pytest.mark.parametrize("names", [["AAA", "BBB"], ["IV", "Close"]])
def test_a_clean_panel_comes_back_unchanged(names):
    index = pd.bdate_range(MON, periods=3)
    panel = clean_panel(pd.DataFrame([[0.2, np.nan], [np.nan, np.nan], [0.3, 0.4]], index, names))
    panel.attrs.update(simulated=True, warnings=["An earlier note."])
    again = read_panel(panel)
    pd.testing.assert_frame_equal(again, panel, check_exact=True)
    assert again.attrs == panel.attrs


def test_our_own_csv_gives_back_tickers_that_look_like_formulas(wide, tmp_path):
    wide.columns = ["=A1", "+B"]
    path = write_csv(tmp_path / "out.csv", wide.rename_axis("date").reset_index())
    assert list(read_panel(path)) == ["=A1", "+B"]


def test_too_many_series(read):
    names = [f"T{number}" for number in range(20_001)]
    with pytest.raises(DataError, match="20,001 series are over the limit of 20,000"):
        read("date,ticker,iv\n" + "".join(f"{MON},{name},0.5\n" for name in names))


def test_too_many_bytes_packed_or_not(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 20_000)
    text = b"date,AAA\n" + b"2024-01-15,0.5\n" * 2_000
    book = saved(workbook(AAA=closes("AAA") * 200))
    assert len(book) < 20_000
    for content in (text, gzip.compress(text), book):
        with pytest.raises(DataError, match="more than the limit"):
            read(content)


def test_a_gzip_bomb_is_refused_before_it_is_unpacked(read):
    with pytest.raises(DataError, match="times its size"):
        read(gzip.compress(b"0" * 2**23) * 9)


def test_one_far_cell_does_not_allocate_a_whole_sheet(read):
    book = workbook(AAA=closes("AAA"))
    book["AAA"]["XFD1048576"] = 1
    with pytest.raises(DataError, match="1,048,576 rows by 16,384 columns"):
        read(saved(book), "far.xlsx")
