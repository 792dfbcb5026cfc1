"""Brokers' exports of positions, with invented figures."""

import json

import pandas as pd
import pytest

from meanrev import DataError, DataWarning
from meanrev.feeds.positions import read_positions
from meanrev.feeds.reading.options import Notes

ASSETS = ["AAA", "BBB", "CCC", "BRK.B", "^SPX", "C"]
SHARES = [("AAA", "shares", None, None, -12), ("CCC", "shares", None, None, 1200)]
OPTIONS = [
    ("AAA", "call", "2026-01-16", 100, 2),
    ("AAA", "put", "2026-01-16", 100, 2),
    ("BBB", "put", "2025-12-19", 47.5, -3),
]
EXPORTS = {
    "fidelity": """\
Account Number,Account Name,Symbol,Description,Quantity,Last Price,Type
X0,Example,CASHX**,HELD IN MONEY MARKET,,,Cash,
X0,Example,AAA,ALPHA MILLS,-12,$101.00,Short,
X0,Example,CCC,GAMMA RAIL,1200,$80.00,Margin,
X0,Example, -AAA260116C100,AAA JAN 16 2026 $100 CALL,2,$5.20,Margin,
X0,Example, -AAA260116P100,AAA JAN 16 2026 $100 PUT,2,$4.20,Margin,
X0,Example, -BBB251219P47.5,BBB DEC 19 2025 $47.50 PUT,-3,$0.45,Margin,

"A notice, which is no position."
""",
    "interactive brokers' activity": """\
Statement,Header,Field Name,Field Value
Statement,Data,Period,"November 21, 2025"
Open Positions,Header,DataDiscriminator,Asset Category,Symbol,Quantity,Mult,Value,Code
Open Positions,Data,Summary,Stocks,AAA,-12,1,-1212,
Open Positions,Data,Lot,Stocks,AAA,-12,1,-1212,
Open Positions,Data,Summary,Stocks,CCC,1200,1,96000,
Open Positions,Total,,Stocks,,,,94788,
Open Positions,Header,DataDiscriminator,Asset Category,Symbol,Quantity,Mult,Value,Code
Open Positions,Data,Summary,Equity and Index Options,AAA 16JAN26 100 C,2,100,1040,
Open Positions,Data,Summary,Equity and Index Options,AAA 16JAN26 100 P,2,100,840,
Open Positions,Data,Summary,Equity and Index Options,BBB 19DEC25 47.5 P,-3,100,-135,
Trades,Header,DataDiscriminator,Asset Category,Symbol,Date/Time,Quantity
Trades,Data,Order,Stocks,AAA,"2025-11-21, 15:45:00",-4
""",
    "interactive brokers' flex": """\
AssetClass,Symbol,UnderlyingSymbol,Multiplier,Strike,Expiry,Put/Call,ReportDate,Quantity,Side
STK,AAA,AAA,1,,,,20251121,-12,Short
STK,CCC,CCC,1,,,,20251121,1200,Long
OPT,AAA   260116C00100000,AAA,100,100,20260116,C,20251121,2,Long
OPT,AAA   260116P00100000,AAA,100,100,20260116,P,20251121,2,Long
OPT,BBB   251219P00047500,BBB,100,47.5,20251219,P,20251121,-3,Short
""",
    "schwab": """\
"Positions for account Example as of 04:15 PM ET, 2025/11/21"

"Symbol","Description","Qty (Quantity)","Mkt Val (Market Value)","Security Type",
"AAA","ALPHA MILLS","-12","-$1,212.00","Equity",
"CCC","GAMMA RAIL","1,200","$96,000.00","Equity",
"AAA 01/16/2026 100.00 C","CALL ALPHA MILLS $100 EXP 01/16/26","2","$1,040.00","Option",
"AAA 01/16/2026 100.00 P","PUT ALPHA MILLS $100 EXP 01/16/26","2","$840.00","Option",
"BBB 12/19/2025 47.50 P","PUT BETA FOODS $47.5 EXP 12/19/25","-3","-$135.00","Option",
"Cash & Cash Investments","--","--","$3,467.00","Cash and Money Market",
"Account Total","--","--","$100,000.00","--",
""",
    "thinkorswim": """\
Account Statement for Example since 11/21/25 through 11/21/25

Account Trade History
,Exec Time,Spread,Side,Qty,Pos Effect,Symbol,Exp,Strike,Type,Price
,11/21/25 15:45:00,STOCK,SELL,-4,TO OPEN,AAA,,,STOCK,101

Equities
Symbol,Description,Qty,Mark,Mark Value
AAA,ALPHA MILLS,-12,101.00,"($1,212.00)"
CCC,GAMMA RAIL,"+1,200",80.00,"$96,000.00"
,OVERALL TOTALS,,,"$94,788.00"

Options
Symbol,Option Code,Exp,Strike,Type,Qty,Mark
AAA,AAA260116C100,16 JAN 26,100,CALL,+2,5.20
AAA,AAA260116P100,16 JAN 26,100,PUT,+2,4.20
BBB,BBB251219P47.5,19 DEC 25,47.5,PUT,-3,.45

Profits and Losses
Symbol,Description,P/L Open,P/L Day
AAA,ALPHA MILLS,$12.00,$3.00
""",
    "columns, with a side": """\
ticker;side;qty;expiry;strike;right
aaa;short;12;;;
CCC;long;1200;;;
AAA;long;2;16.01.2026;100;C
AAA;long;2;16.01.2026;100;P
BBB;short;3;19.12.2025;47,5;P
""",
    "no header": """\
AAA,-12
CCC,1200
AAA260116C00100000,2
AAA Jan 16 '26 $100 Put,2
O:BBB251219P00047500,-3
""",
    "alpaca": json.dumps(
        [
            {"symbol": symbol, "asset_class": f"us_{kind}", "qty": qty, "side": side}
            for symbol, kind, qty, side in [
                ("AAA", "equity", "-12", "short"),
                ("CCC", "equity", "1200", "long"),
                ("AAA260116C00100000", "option", "2", "long"),
                ("AAA260116P00100000", "option", "2", "long"),
                ("BBB251219P00047500", "option", "-3", "short"),
            ]
        ]
    ),
}


@pytest.fixture
def read(tmp_path):
    def of(text, **options):
        (path := tmp_path / "held.csv").write_text(text)
        return [
            (x.asset, x.kind, x.expiry and f"{x.expiry:%Y-%m-%d}", x.strike, x.quantity)
            for x in read_positions(path, ASSETS, **options)
        ]

    return of


@pytest.mark.parametrize("broker", EXPORTS)
def test_each_export_gives_the_same_positions(read, broker):
    assert read(EXPORTS[broker]) == SHARES + OPTIONS


def test_a_frame_with_real_dates():
    frame = pd.DataFrame(OPTIONS, columns=["ticker", "kind", "expiry", "strike", "quantity"])
    found = read_positions(frame.astype({"expiry": "datetime64[us]"}), ASSETS)
    assert [x[:5] for x in found] == [(a, k, pd.Timestamp(e), s, n) for a, k, e, s, n in OPTIONS]


@pytest.mark.parametrize(
    ("symbol", "found"),
    [
        ("BRKB  260116C00500000", ("BRK.B", "call", "2026-01-16", 500)),
        ("SPXW260116P06000000", ("^SPX", "put", "2026-01-16", 6000)),
        ("C260116C00072500", ("C", "call", "2026-01-16", 72.5)),
        ("C", ("C", "shares", None, None)),
        ("AAA 03/06/2026 1000 C", ("AAA", "call", "2026-03-06", 1000)),
        ("AAA 2026-03-06 P 95.5", ("AAA", "put", "2026-03-06", 95.5)),
        ("AAA1  260116C00100000", ("AAA1", "call", "2026-01-16", 100)),  # an adjusted option
        ("ZZZ260116C00100000", ("ZZZ", "call", "2026-01-16", 100)),
        ("ZZZ", ("ZZZ", "shares", None, None)),
    ],
)
def test_symbols(read, symbol, found):
    assert read(f"Symbol,Qty\n{symbol},7\n") == [(*found, 7)]


def test_an_option_keeps_its_own_root():
    symbols = ["SPXW  160415P00178000", "SPX   160415P00178000", "AAA"]
    found = read_positions(pd.DataFrame({"symbol": symbols, "quantity": [-3, 2, 1]}), ASSETS)
    assert [(x.asset, x.root, x.quantity) for x in found] == [
        ("^SPX", "SPXW", -3),
        ("^SPX", "SPX", 2),
        ("AAA", None, 1),
    ]


def test_a_future_is_not_its_tickers_shares(read):
    assert read("Symbol,AssetClass,Qty\nAAA,FUT,1\n") == [("AAA (FUT)", "other", None, None, 1)]


@pytest.mark.parametrize("text", ["Symbol,Qty\n", "Symbol,Qty\nAAA,0\n"])
def test_an_empty_account(read, text):
    assert read(text) == []


def test_lots_add_up_aloud(read):
    with pytest.warns(DataWarning, match="2 rows of one position in AAA were added up to 12"):
        assert read("Symbol,Qty,Cost\nAAA,5,99\nAAA,7,98\n") == [("AAA", "shares", None, None, 12)]


def test_a_point_that_may_mark_thousands_is_shown(read):
    with pytest.warns(DataWarning, match=r"line 2: 1\.200 was read as 1\.2\."):
        read("Symbol,Qty\nAAA,1.200\n")
    assert read("Symbol,Qty\nAAA,1.200\n", decimal=",")[0][-1] == 1200


def test_sections_that_are_passed_over_are_named(read):
    read(EXPORTS["thinkorswim"], notes=(notes := Notes()))
    assert {"passed over 'Account Trade History'", "passed over 'Profits and Losses'"} < set(
        notes.taken
    )


def test_one_account_is_chosen(read):
    text = "Account,Symbol,Qty\nA1,AAA,5\nA2,CCC,7\nTotal,,12\n"
    with pytest.raises(DataError, match=r"differ in 'Account'.*Account=A2"):
        read(text)
    assert read(text, where={"account": "A1"}) == [("AAA", "shares", None, None, 5)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Symbol,Type,Qty\nAAA,Option,2", "line 2: AAA looks like an option"),
        ("Symbol,Strike,Right,Qty\nAAA,100,C,2", "looks like an option"),
        ("Symbol,Expiry,Strike,Qty\nAAA,2026-01-16,100,2", "looks like an option"),
        ("Symbol,Description,Qty\nAAA,CALL ALPHA $100 EXP 01/16,2", "looks like an option"),
        ("Symbol,Qty\nAAA261316C00100000,2", "looks like an option"),
        ("Symbol,Expiry,Strike,Right,Qty\nAAA,202601,100,C,2", "has no day"),
        ("Symbol,Expiry,Strike,Right,Qty\nAAA,03/06/2026,100,C,2", "is ambiguous"),
        ("Symbol,Right,Qty\nAAA260116C00100000,P,2", "name different options"),
        ("Symbol,Qty\nAAA260116C00100000,2.5", "no whole number"),
        ("Symbol,Qty\nAAA260116C00100000,", "has no quantity"),
        ("Symbol,Qty\nAAA,1\n,5", "line 3: a quantity has no symbol"),
        ("Symbol,Qty\nAAA,5\nAAA,5", "is repeated"),
        ("Symbol,Qty,Price\nAAA,1,200,80\nCCC,5,80", "has 4 cells"),
        ("ticker,contracts\nAAA,5", "names no option"),
        ("Run Date,Action,Symbol,Quantity\n2025-11-21,BUY,AAA,5", "no table of positions"),
        ("Symbol,Value\nAAA,5", "no table of positions"),
    ],
)
def test_a_row_in_doubt_is_an_error(read, text, cause):
    with pytest.raises(DataError, match=cause):
        read(text + "\n")
