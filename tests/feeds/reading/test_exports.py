"""Exchanges, MetaTrader, CRSP and Datastream, in invented files of their shapes."""

import datetime as dt
import json

import openpyxl
import pandas as pd
import pytest

from meanrev.errors import DataError, DataWarning
from meanrev.feeds.reading import read_panel

pytestmark = pytest.mark.filterwarnings("error")

MON, TUE, WED = "2024-01-15", "2024-01-16", "2024-01-17"
MINUTES = {f"{MON} 09:01:00": 4.25, f"{MON} 09:02:00": 4.35}


def minutes(row):
    """Two bars, each written as `row` says."""
    lines = []
    for stamp, close in MINUTES.items():
        when = dt.datetime.fromisoformat(stamp).replace(tzinfo=dt.UTC)
        prices = {"o": 4.1, "h": 4.9, "l": 4.05, "c": close}
        bar = ",".join(map(str, prices.values()))
        lines.append(row.format(t=when, s=int(when.timestamp()), bar=bar, **prices))
    return "\n".join(lines) + "\n"


BINANCE = "{s}000,{bar},900,{s}999,3800.5,20,400,1700.25,0"
HEADED = {
    "Binance": (
        "open_time,open,high,low,close,volume,close_time,quote_volume,count,taker_buy_volume,"
        "taker_buy_quote_volume,ignore",
        BINANCE,
    ),
    "Bybit": ("startTime,openPrice,highPrice,lowPrice,closePrice,volume", "{s}000,{bar},9"),
    "start as text": ("start_time,open,high,low,close", "{t:%F %T},{bar}"),
    "ts in microseconds": ("ts,open,high,low,close", "{s}000000,{bar}"),
    "close_time beside an index": (",open,high,low,close,close_time", "{t:%F %T},{bar},{s}999"),
    "unix": ("unix,open,high,low,close", "{s},{bar}"),
    "MetaTrader 5": (
        "<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<TICKVOL>,<VOL>,<SPREAD>",
        "{t:%Y.%m.%d,%T},{bar},70,0,12",
    ),
    "MetaStock": ("<DTYYYYMMDD>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>", "{t:%Y%m%d,%H%M%S},{bar}"),
    "backtrader": ("Date,Open,High,Low,Close,Volume,OpenInterest", "{t:%F,%T},{bar},60,0"),
    "blank over the times": ("Date,,Open,High,Low,Close", "{t:%F,%T},{bar}"),
    "unknown name over the times": ("Date,Kello,Open,High,Low,Close", "{t:%F,%T},{bar}"),
    "R": ("Open,High,Low,Close", "{t:%F %T},{bar}"),
}
BARE = {
    "MetaTrader 4": "{t:%Y.%m.%d,%H:%M},{bar},700",
    "MetaTrader 5": "{t:%Y.%m.%d %H:%M},{bar},700,0",
    "HistData": "{t:%Y%m%d %H%M%S},{bar},0",
    "with a ticker": "AAA,{t:%Y%m%d,%H%M%S},{bar}",
    "Binance": BINANCE,
    "microseconds": "{s}000000,{bar},900",
    "Kraken": "{s},{bar},1.5,3",
    "Bitfinex": "{s}000,{o},{c},{h},{l},9",
    "Coinbase": "{s},{l},{h},{o},{c},9",
}


@pytest.mark.parametrize("separator", ",\t")
@pytest.mark.parametrize(("header", "row"), HEADED.values(), ids=HEADED)
def test_bars_with_a_header(read, header, row, separator):
    text = f"{header}\n{minutes(row)}".replace(",", separator)
    assert read(text, "AAA.csv") == {"AAA": MINUTES}


@pytest.mark.parametrize("separator", ",;")
@pytest.mark.parametrize("row", BARE.values(), ids=BARE)
def test_bars_with_no_header_say_how_they_were_read(read, row, separator):
    with pytest.warns(DataWarning, match="AAA.csv: there is no header"):
        assert read(minutes(row).replace(",", separator), "AAA.csv") == {"AAA": MINUTES}


def test_bars_as_json_rows_or_a_frame(read, cells):
    rows = [line.split(",") for line in minutes("{s}000,{bar}").split()]
    with pytest.warns(DataWarning, match="no header"):
        assert read(json.dumps(rows), "AAA.json") == {"AAA": MINUTES}
    frame = pd.DataFrame(rows, columns=["ts", "open", "high", "low", "close"])
    assert cells(read_panel(frame)) == {"close": MINUTES}


def test_monthly_files_of_one_market_are_one_asset(write, tmp_path, cells):
    row = "{t:%F %T},{bar}"
    write(minutes(row), "AAA-1m-2024-01.csv")
    write(minutes(row).replace("2024-01", "2024-02"), "AAA-1m-2024-02.csv")
    later = {stamp.replace("2024-01", "2024-02"): close for stamp, close in MINUTES.items()}
    with pytest.warns(DataWarning, match="no header"):
        assert cells(read_panel(tmp_path)) == {"AAA": MINUTES | later}


@pytest.mark.parametrize(
    "row",
    ["{t:%F %T},{o},{l},{h},{c}", "{t:%F %T},5,90,1,7", "{s},{c},3", "{s},900,{c},{h},{l},{o}"],
)
def test_numbers_with_no_header_that_are_no_bars_are_refused(read, row):
    with pytest.raises(DataError, match="header"):
        read(minutes(row))


def test_a_time_in_digits_is_not_taken_for_an_open(read):
    text = "20240115,1200,1210,1250,1195,1205,7\n20240115,1201,1205,1255,1195,1240,7\n"
    with pytest.warns(DataWarning, match="Date, Time, Open"):
        assert read(text, "A.csv") == {"A": {f"{MON} 12:00:00": 1205, f"{MON} 12:01:00": 1240}}


def test_tickers_over_unnamed_times(read):
    with pytest.warns(DataWarning, match="no name for the times"):
        assert read("Date,AAA,BBB\n" + minutes("{t:%F,%T},{c},9.5"))["AAA"] == MINUTES


def test_ticks_with_no_trades_need_a_side(read):
    text = "<DATE>,<TIME>,<BID>,<ASK>,<LAST>\n" + minutes("{t:%Y.%m.%d,%T},{c},{h},0.00")
    with pytest.raises(DataError, match=r"only quotes.*--value <BID>"):
        read(text)
    assert read(text, "AAA.csv", value="bid") == {"AAA": MINUTES}


FUTURES = f"{MON},31.2,31.35\n{TUE},0.00,31.55\n{WED},31.8,31.65\n"
SETTLED = {MON: 31.35, TUE: 31.55, WED: 31.65}


@pytest.mark.parametrize(
    "names",
    ["Close,Settle", "CLOSE,SETTLE_PR", "Last,Settlement Price", "收盘价,结算价"],
    ids=ascii,
)
def test_a_close_of_zero_yields_to_the_settlement(read, names):
    close, settle = names.split(",")
    with pytest.warns(DataWarning, match=f"'{settle}' was read throughout"):
        assert read(f"date,{names}\n{FUTURES}", "VX.csv") == {"VX": SETTLED}
    with pytest.warns(DataWarning, match="1 non-positive"):
        assert read(f"date,{names}\n{FUTURES}", "VX.csv", value=close)["VX"] == {
            MON: 31.2,
            WED: 31.8,
        }


@pytest.mark.parametrize(
    "text",
    [
        f"date,VX.Close,VX.Settle\n{FUTURES}",
        "date,close,settle,symbol\n" + FUTURES.replace("\n", ",VX\n"),
    ],
)
def test_settlements_in_other_layouts(read, text):
    with pytest.warns(DataWarning, match="read throughout"):
        assert read(text) == {"VX": SETTLED}


def test_a_close_with_no_zeros_is_kept(read):
    text = f"date,Close,Settle\n{FUTURES}"
    assert read(text.replace("0.00", "31.5"), "VX.csv")["VX"][TUE] == 31.5
    with pytest.warns(DataWarning, match="--value Settle"):
        assert read(text.replace("0.00", ""), "VX.csv")["VX"] == {MON: 31.2, WED: 31.8}


@pytest.mark.parametrize(
    "names", ["date,PERMNO,PRC", "DlyCalDt,permno,DlyPrc", "date,permno,price"]
)
def test_crsp_minus_signs_mark_quotes(read, names):
    text = f"{names},VOL,RET\n20240115,90001,-5.25,,C\n20240116,90001,6.25,100,-0.02\n"
    with pytest.warns(DataWarning, match="without their sign.*CRSP"):
        assert read(text) == {"90001": {MON: 5.25, TUE: 6.25}}


@pytest.mark.parametrize("header", ["date,Close,Volume", "date,PRC,AAA"])
def test_other_negative_prices_stay_gaps(read, header):
    with pytest.warns(DataWarning, match="1 non-positive"):
        found = read(
            f"{header}\n{MON},-5.25,7\n{TUE},6.25,8\n", value="*" if "AAA" in header else None
        )
    assert next(iter(found.values())) == {TUE: 6.25}


@pytest.mark.parametrize("second", ["AAA", ""])
def test_crsp_tickers_that_are_reused_or_missing_yield_to_permno(read, second):
    text = f"PERMNO,date,TICKER,PRC\n90001,{MON},AAA,5.25\n90002,{TUE},{{}},60.5\n"
    assert list(read(text.format("BBB"))) == ["AAA", "BBB"]
    with pytest.warns(DataWarning, match="named by 'PERMNO'"):
        assert read(text.format(second)) == {"90001": {MON: 5.25}, "90002": {TUE: 60.5}}


DETAILS = f"Start,{MON},,\nEnd,{TUE},,\nFrequency,D,,\n"
ROWS = f"{MON},900.5,11.5,42.25\n{TUE},901.5,12.5,43.25\n"
ALPHA, BETA = {MON: 11.5, TUE: 12.5}, {MON: 42.25, TUE: 43.25}
LABELS = {
    "datatype row": "DATATYPE,MV,P,P\nNAME,ALPHA,ALPHA,BETA GROUP\nDSCD,123456,123456,7\n",
    "over an empty header": "Name,ALPHA,ALPHA,BETA GROUP\nDatatype,MV,P,P\nDate,,,\n",
    "in the names": "Name,ALPHA - MARKET VALUE,ALPHA,BETA GROUP\nCURRENCY,U$,U$,U$\n",
    "in the codes": "Name,A - MV,A,B\nCode,ALPHA(MV),ALPHA(P),BETA GROUP\n",
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_datastream_datatypes_are_fields(read, labels):
    assert read(DETAILS + labels + ROWS) == {"ALPHA": ALPHA, "BETA GROUP": BETA}
    with pytest.warns(DataWarning, match="no 'MV' column, so not read: BETA GROUP"):
        assert read(DETAILS + labels + ROWS, value="mv") == {"ALPHA": {MON: 900.5, TUE: 901.5}}


def test_datastream_off_the_margin_and_with_day_counts(read):
    text = DETAILS + LABELS["datatype row"] + ROWS
    moved = "".join(f",{line}\n" for line in text.splitlines())
    for changed in (moved, text.replace(MON, "45306").replace(TUE, "45307")):
        assert read(changed) == {"ALPHA": ALPHA, "BETA GROUP": BETA}


def test_codes_of_five_digits_are_no_datastream_dates(read):
    assert read(f"Code,Date,Close\n45306,{MON},11.5\n45306,{TUE},12.5\n") == {"45306": ALPHA}


def test_datastream_with_no_price_needs_value(read):
    with pytest.raises(DataError, match="Choose among DY, MV, VO"):
        read(f"DATATYPE,DY,MV,VO\nNAME,A,A,A\n{ROWS}")


def test_datastream_currencies_and_failed_series_are_no_assets(read):
    text = f'Name,ALPHA,#ERROR\nCURRENCY,U$,\n{MON},11.5,"$$ER: E100,NO DATA"\n{TUE},12.5,\n'
    with pytest.warns(DataWarning, match="not read: '#ERROR'"):
        assert read(text) == {"ALPHA": ALPHA}


def test_datastream_share_classes_with_one_name_go_by_their_codes(read):
    assert list(read(f"LOC,X,Y,Z\nDATATYPE,P,P,P\nNAME,A,A,B\n{ROWS}")) == ["X", "Y", "Z"]


def test_a_file_for_each_datatype_is_reported(write, tmp_path):
    write(f"Name,ALPHA,BETA\n{MON},11.5,42.25\n", "p.csv")
    write(f"Name,ALPHA - MARKET VALUE,BETA - MARKET VALUE\n{MON},900.5,70.5\n", "mv.csv")
    with pytest.warns(DataWarning, match="look like datatypes"):
        read_panel(tmp_path)


@pytest.mark.parametrize("title", ["REQUEST_TABLE", "Renamed"])
def test_datastream_requests_are_no_data(tmp_path, cells, title):
    book = openpyxl.Workbook()
    book.active.title = title
    book.active.append(["Request Type", "Series Lookup", "Datatype", "Start Date", "Rows"])
    for day in (MON, TUE):
        book.active.append(["TSL", "Q:ZZ", "P", dt.date.fromisoformat(day), 260])
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(DataError, match="only lists Datastream requests"):
        read_panel(tmp_path / "book.xlsx")
    sheet = book.create_sheet("ALFA")
    for row in [("Name", "ALPHA MILLS"), *ALPHA.items()]:
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    assert cells(read_panel(tmp_path / "book.xlsx")) == {"ALPHA MILLS": ALPHA}
