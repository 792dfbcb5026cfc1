"""Brokers' exports of positions, with invented figures."""

import json

import pandas as pd
import pytest

from meanrev import DataError, DataWarning
from meanrev.feeds.positions import read_holdings, read_positions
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
    "thinkorswim's position statement": """\
Position Statement for Example on 11/21/25 16:30:00

None
Instrument,Qty,Days,Trade Price,Mark,P/L Open,BP Effect
AAA,,,,,$35.00,$0.00
ALPHA MILLS INC COM,-12,,100.00,101.00,($12.00),
CCC,"+1,200",,80.00,80.00,$0.00,$0.00
GAMMA TOTAL RAIL INC,"+1,200",,80.00,80.00,$0.00,
AAA,,,,,$35.00,$0.00
100 16 JAN 26 100 CALL,+2,56,3.40,3.90,$100.00,
100 16 JAN 26 100 PUT,+2,56,3.40,3.90,$100.00,
BBB,,,,,$35.00,$0.00
BETA FOODS,0,,.00,50.00,$0.00,
100 (Weeklys) 19 DEC 25 47.5 PUT,-3,28,3.50,3.10,$120.00,

Cash & Sweep Vehicle,"$1,000.00"
OVERALL P/L YTD,$35.00
""",
    "interactive brokers' desktop": """\
Portfolio
Financial Instrument Description,Position,Currency,Market Value,Liquidate Last,Security Type
AAA,-12,USD,-1212.00,No,STK
CCC,1200,USD,96000.00,No,STK
AAA    JAN2026 100 C [AAA   260116C00100000 100],2,USD,780.00,No,OPT
AAA    JAN2026 100 P [AAA   260116P00100000 100],2,USD,930.00,No,OPT
BBB    DEC2025 47.5 P [BBB   251219P00047500 100],-3,USD,-135.00,No,OPT

Cash Balances
USD,1000,USD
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
        ("BANKNIFTY260116C125000000", ("BANKNIFTY", "call", "2026-01-16", 125000)),
        ("SIM001260116P00000500", ("SIM001", "put", "2026-01-16", 0.5)),
        ("360ONE260116P00100000", ("360ONE", "put", "2026-01-16", 100)),
        ("SPX260116P6000", ("^SPX", "put", "2026-01-16", 6000)),
        ("AAA US 03/20/26 C100 Equity", ("AAA", "call", "2026-03-20", 100)),
        ("AAA Mar20'26 100 CALL", ("AAA", "call", "2026-03-20", 100)),
        ("AAA_011226P97.5", ("AAA", "put", "2026-01-12", 97.5)),
        ("AAA_011226C1500", ("AAA", "call", "2026-01-12", 1500)),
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


def test_a_root_that_is_given_in_a_column_is_kept():
    terms = {"expiry": "2026-01-16", "strike": 6000, "right": "P", "qty": 1}
    for names in ({"ticker": "SPXW"}, {"ticker": "SPX", "root": "SPXW"}):
        (one,) = read_positions(pd.DataFrame([names | terms]), ASSETS)
        assert (one.asset, one.root) == ("^SPX", "SPXW")


@pytest.mark.parametrize("symbol", ["AAA", "AAA 16JAN26 100 C"])
def test_a_trading_class_is_the_root(symbol):
    terms = {"expiry": "20260116", "strike": 100, "right": "C", "tradingClass": "AAA1"}
    rows = [{"symbol": symbol} | terms, {"symbol": "BBB", "tradingClass": "NMS"}]
    found = read_positions(pd.DataFrame(rows).assign(position=-5), ASSETS)
    assert [(x.asset, x.root) for x in found] == [("AAA", "AAA1"), ("BBB", None)]


# The share fell by a third three days ago, and was at 20 long before.
CLOSES = pd.DataFrame({"AAA": [20.0] + [300.0] * 20 + [200.0] * 3})


@pytest.fixture(params=["hedges", "shares"])
def priced(request, tmp_path):
    def of(text):
        (path := tmp_path / "held.csv").write_text(text + "\n")
        if request.param == "shares":
            return read_holdings(path, CLOSES, shares=True)
        return {x.asset: x.quantity for x in read_positions(path, ["AAA"], closes=CLOSES)}

    return of


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Symbol,Qty,Close Price\nAAA,10,24.10", "priced at 24.10, but the data's AAA is at 200"),
        ("Symbol,Qty,Price,Market Value\nAAA,10000,99.5,9950", "priced at 99.5"),
        ("Symbol,Strategy,Qty,Mark\nAAA,Straddle,26,11.30", "priced at 11.30"),
        ("Symbol,Description,Qty\nAAA,ALPHA 6.875% PFD SER K,400", "may not be the data's AAA"),
        ("Symbol,Description,Qty\nAAA,ALPHA WARRANTS,400", "may not be the data's AAA"),
        ("Symbol,Qty,Proceeds,Realized Gain\nAAA,10,2000,100", "must not list trades"),
    ],
)
def test_a_row_that_is_not_the_datas_shares_is_refused(priced, text, cause):
    with pytest.raises(DataError, match=f"(?s){cause}.*symbol,quantity"):
        priced(text)


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Qty,Cost Price,Last Price\nAAA,-10,20,$215.00",
        "Symbol,Qty,Mark\nAAA,-10,301",
        "Symbol,Qty,Mark\nAAA,-10,0",
        'Symbol,Qty,Market Value\nAAA,-10,"($2,010.00)"',
        "Symbol,Description,Qty,Mark\nAAA,ALPHA PFD,-10,200",
    ],
)
def test_a_cost_or_a_price_of_some_days_ago_is_no_fault(priced, text):
    assert priced(text) == {"AAA": -10}


@pytest.mark.parametrize("column", ["Price", "Market Value"])
def test_what_may_be_a_cost_or_another_currency_is_only_shown(priced, column):
    with pytest.warns(DataWarning, match="20, but the data's AAA is at 200"):
        assert priced(f"Symbol,Qty,{column}\nAAA,10,20") == {"AAA": 10}


def test_a_strike_must_suit_the_share(read):
    text = "symbol,expiry,strike,right,quantity\nAAA,2026-03-20,{},C,-5\n"
    assert read(text.format(900), closes=CLOSES) == [("AAA", "call", "2026-03-20", 900, -5)]
    with pytest.raises(DataError, match="the strike is 200000, but the data's AAA is at 200"):
        read(text.format(200000), closes=CLOSES)


def test_thinkorswims_weeklys_of_an_index_have_their_own_root(tmp_path):
    (path := tmp_path / "held.csv").write_text(
        "Instrument,Qty,Days\nSPX,,\n100 16 JAN 26 6000 PUT,+1,9\n"
        "100 (Weeklys) 16 JAN 26 6000 PUT,-3,9\n/ES,+1,\nE-mini S&P 500,+1,79\n"
    )
    assert [(x.asset, x.root, x.quantity) for x in read_positions(path, ASSETS)] == [
        ("^SPX", "SPX", 1),
        ("^SPX", "SPXW", -3),
        ("/ES (future)", None, 1),
    ]


CALL, PUT = "C260320C00100000", "C260320P00100000"
HEDGED = [("C", kind, "2026-03-20", 100, -5) for kind in ("call", "put")]
HEDGED += [("C", "shares", None, None, 200)]


@pytest.mark.parametrize(
    "text",
    [
        f"Long positions\nSymbol,Qty\nC,200\n\nShort positions\nSymbol,Qty\n{CALL},5\n{PUT},5",
        f"Symbol,Contracts,Shares\n{CALL},-5,0\n{PUT},-5,0\nC,0,200",
        f"Symbol,Qty,Shares\n{CALL},-5,-500\n{PUT},-5,-500\nC,200,200",
        "Ticker,Expiry,Strike,Right,Qty,Rolled from\nC,2026-03-20,100,Call,-5,C260220C00100000\n"
        "C,2026-03-20,100,Put,-5,C260220P00100000\nC,,,,200,",
        "Ticker,Expiry,Strike,Side,Qty\nC,2026-03-20,100,Call,-5\nC,2026-03-20,100,Put,-5\nC,,,,200",
        "Symbol,Strike,Qty\nC260320C100000,100,-5\nC260320P100000,100,-5\nC,,200",
        f"Symbol,Underlying,Qty,Action\n{CALL},C,-5,Trade\n{PUT},C,-5,Trade\nC,C,200,Trade",
        f"Symbol,Description,Qty\n{CALL},,-5\n{PUT},,-5\nC,INDEX 100 COVERED CALL ETF,200",
        f"Symbol,Qty,Strategy,Notes\n{CALL},-5,Options,\n{PUT},-5,Options,\nC,200,Options,Bonds",
        f"symbol quantity\n{CALL} -5\n{PUT} -5\nC 200",
    ],
)
def test_a_short_straddle_and_its_hedge(read, text):
    assert sorted(read(text + "\n")) == HEDGED


def test_a_ticker_called_s_is_no_side():
    frame = pd.DataFrame({"Symbol": ["S260320C00100000", "S"], "Underlying": "S", "Qty": [5, 200]})
    assert [x.quantity for x in read_positions(frame, ["S"])] == [5, 200]


def test_a_sheets_name_is_a_heading(tmp_path):
    def read(*names, **options):
        with pd.ExcelWriter(path := tmp_path / "held.xlsx") as book:
            for name, symbol in zip(names, ASSETS, strict=False):
                pd.DataFrame({"Symbol": [symbol], "Qty": 5}).to_excel(book, sheet_name=name)
        return {x.asset: x.quantity for x in read_positions(path, ASSETS, **options)}

    assert read("Long", "Short", "Closed") == {"AAA": 5, "BBB": -5}
    with pytest.raises(DataError, match="'Joint' leaves in doubt"):
        read("Joint", "IRA")
    assert read("Joint", "IRA", where={"sheet": "IRA"}) == {"BBB": 5}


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


def test_rows_and_columns_that_are_passed_over_are_named(read):
    text = (
        "Symbol,Qty,Status,Rank\nAAA,5,Open,3\nBBB,4,Closed,4\nZZZ,1,Open,7\nCash,9,,\nTotal,,,\n"
    )
    notes = Notes()
    assert [x[0] for x in read(text, notes=notes)] == ["AAA", "ZZZ"]
    assert {
        "passed over the rows 'Cash', 'Total', 'BBB (closed)'",
        "did not read column 'Rank'",
        "not in the data: ZZZ",
    } < set(notes.taken)


def test_a_title_that_is_not_understood_is_named(read):
    read("Mein Depot\nSymbol,Qty\nAAA,5\n", notes=(notes := Notes()))
    assert "took 'Mein Depot' for a title" in notes.taken


def test_joined_statements_of_two_accounts_are_refused(read):
    account = "Account Information,Header,Field Name,Field Value\nAccount Information,Data,Account,"
    export = EXPORTS["interactive brokers' activity"]
    assert read(f"{account}U1\n{export}") == SHARES + OPTIONS
    with pytest.raises(DataError, match=r"several accounts \(U1, U2\)"):
        read(f"{account}U1\n{export}{account}U2\n{export}")


def test_a_column_that_is_not_understood_is_renamed_or_filtered(read):
    text = "Symbol,Qty,Desk\nAAA,5,east\nBBB,4,west\n"
    with pytest.raises(DataError, match="sorts the rows into 'east' and 'west'"):
        read(text)
    with pytest.warns(DataWarning, match="'Desk' is not understood"):
        read(text.replace("west", "east"))
    assert len(read(text.replace("Desk", "notes"))) == 2
    assert read(text, where={"desk": "west"}) == [("BBB", "shares", None, None, 4)]


def test_the_form_that_a_refusal_shows_is_read(read):
    with pytest.raises(DataError) as refusal:
        read("Symbol,Lots\nAAA,5\n")
    assert read(str(refusal.value).split("\n\n")[1]) == [
        ("AAA", "call", "2026-01-16", 100, -5),
        ("AAA", "shares", None, None, 200),
    ]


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
        ("Symbol,Qty\nAAA260320C100000,5", "strike may be 100 or 100000"),
        ("Symbol,Qty\nAAA Mar26 100 Kauf,5", "looks like an option"),
        ("Symbol,Details,Qty\nAAA,Mar 20 100 Call,5", "looks like an option"),
        ("Short options\nSymbol,Qty\nAAA,5", "looks like an option"),
        (f"Options\nSymbol,Qty\n{CALL},5\nSymbol,Qty\nAAA,5", "looks like an option"),
        ("Flag,Symbol,Qty\n0,AAA,5\n1,BBB,4", "sorts the rows"),
        ("Symbol,Multiplier,Qty\nAAA,100,5", "looks like an option"),
        ("Symbol,Qty\nAAA (short),5", "more than a symbol"),
        ("Symbol,Qty,Market Value\nAAA,5,($500.00)", "sign in doubt"),
        ("Symbol,Qty,Short Qty\nAAA,0,5", "may change the quantity"),
        ("Symbol,Qty,Symbol,Qty\nAAA,5,BBB,5", "side by side"),
        ("Symbol,Qty\nAAA,5\nAll of these are short", "may say that some rows are short"),
        ("Short\nSymbol,Qty\nAAA,5\nBBB,-4", "both signs"),
        ("Long\nSymbol,Qty\nAAA,-5", "sign in doubt"),
        ("Symbol,Qty,Level\nAAA,5,Summary\nAAA,4,Lot", "lots add up to 4"),
        ("Account,Symbol,Qty\n1,AAA,5\nAccount,Symbol,Qty\n2,BBB,4", "differ in 'Account'"),
        ("Date,Symbol,Qty\n2026-01-02,AAA,5\n2026-01-05,BBB,4", "differ in 'date'"),
        (f"Stocks\nSymbol,Qty\nAAA,5\nOptions\nSymbol,Lots\n{CALL},5", "no column named quantity"),
        ("Instrument,Qty,Days\nAAA,,\nVERTICAL,+2,", "not plainly"),
        ("Instrument,Qty,Days\nAAA,,\nBBB,+2,", "not plainly"),
        ("Symbol,Value\nAAA,5", "no table of positions"),
    ],
)
def test_a_row_in_doubt_is_an_error(read, text, cause):
    with pytest.raises(DataError, match=cause):
        read(text + "\n")
