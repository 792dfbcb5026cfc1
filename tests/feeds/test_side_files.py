"""Side files as vendors and brokers write them, read as a command reads them.

The bars are the weekdays of October 2025, whose 6th, 13th, 20th and 27th are Mondays.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from meanrev import DataError, DataWarning, SettingsError
from meanrev.feeds import option_carry, read_blackout, read_panel, read_sectors
from meanrev.feeds.inputs import read_market
from meanrev.settings import flags
from meanrev.strategies import backtest

pytestmark = pytest.mark.filterwarnings("error::meanrev.DataWarning")

DATES = pd.bdate_range("2025-10-01", "2025-10-31", name="date")
NOISE = np.random.default_rng(0).normal(0, 0.01, (len(DATES), 3))
PANEL = pd.DataFrame(0.3 + NOISE, DATES, ["AAA", "BBB", "ALL"]).round(4)


@pytest.fixture
def said():
    return []


@pytest.fixture
def read(tmp_path, monkeypatch, said):
    """What a command makes of one side file."""
    monkeypatch.chdir(tmp_path)
    PANEL.to_csv("iv.csv")

    def read(kind, text, *words, name="side.csv", encoding="utf-8"):
        Path(name).write_text(text, encoding=encoding)
        _, options = flags.parse(["signal", "iv.csv", f"--{kind}", name, *words])
        _, sectors = read_market(options, said.append, said.append)
        return (options | {"sectors": sectors})["carry" if kind == "underlying" else kind]

    return read


def days(marks):
    return {name: list(marks.index[on].day) for name, on in marks.items() if on.any()}


def cells(frame):
    return {(name, date.day): x for (date, name), x in frame.stack().dropna().items()}


@pytest.mark.parametrize(
    ("column", "early", "late"),
    [
        ("hour", "bmo", "amc"),
        ("reportTime", "pre-market", "post-market"),
        ("when", "Before market open", "After market close"),
        ("before_after_market", "BeforeMarket", "AfterMarket"),
        ("time", "time-not-supplied", "time-after-hours"),
        ("time", "", "4:05 PM"),
        ("ANNTIMS", "6:30:00", "16:00:00"),
        ("time", "15:59", "16:00"),
        ("note", "Q3 results before the bell", "Q3 results"),
    ],
)
def test_a_report_before_the_close_marks_the_close_before(read, column, early, late):
    text = f"date,symbol,{column}\n2025-10-13,AAA,{early}\n2025-10-22,BBB,{late}\n"
    assert days(read("blackout", text)) == {"AAA": [10, 13], "BBB": [22]}
    wider = read("blackout", text, "--blackout-before", "1", "--blackout-after", "1")
    assert days(wider) == {"AAA": [9, 10, 13, 14], "BBB": [21, 22, 23]}


def test_times_within_the_dates_are_local(read):
    text = "Earnings Date,Symbol\n2025-10-14 12:00:00-04:00,AAA\n2025-10-22 16:00:00-04:00,BBB\n"
    assert days(read("blackout", text)) == {"AAA": [13, 14], "BBB": [22]}
    with pytest.warns(DataWarning, match="in UTC"):
        read("blackout", text.replace("-04:00", "Z"))


def test_an_early_report_after_the_data_marks_its_last_close(read):
    assert days(read("blackout", "date,symbol,hour\n2025-11-03,AAA,bmo\n")) == {"AAA": [31, 3]}


@pytest.mark.parametrize(("time", "first"), [("bmo", "13 15"), ("12:00", "14 10")])
def test_intraday_bars_are_marked_from_the_last_before_the_event(time, first):
    bars = pd.DatetimeIndex([f"2025-10-{day} {hour}:00" for day in (13, 14) for hour in (10, 15)])
    events = pd.DataFrame({"date": ["2025-10-14"], "ticker": "AAA", "time": time})
    marks = read_blackout(events, pd.DataFrame({"AAA": 0.3}, bars))
    assert f"{marks['AAA'].idxmax():%d %H}" == first


def test_a_frame_given_straight_to_a_backtest_says_that_its_times_are_not_read():
    events = pd.DataFrame({"date": ["2025-10-28"], "ticker": "AAA", "hour": "bmo"})
    with pytest.warns(DataWarning, match="read_blackout"):
        backtest(PANEL, weights={"AAA": 1, "BBB": -1}, in_sample=15, blackout=events)


@pytest.mark.parametrize(
    "text",
    [
        "gvkey,datadate,tic,apdedateq,rdq\n900001,2025-09-30,AAA,2025-09-27,2025-10-21\n",
        "code,report_date,date\nAAA,2025-10-21,2025-09-30\n",
        "TICKER,OFTIC,PENDS,ANNDATS,ANNTIMS,ACTDATS,ACTTIMS\n"
        "BBB,AAA,20250930,20251021,16:05:00,20251022,8:15:40\n",
    ],
)
def test_the_report_date_and_the_official_ticker_are_read(read, text):
    assert days(read("blackout", text)) == {"AAA": [21]}


def test_a_row_of_units_does_not_hide_the_header(read):
    text = "fiscalDateEnding,reportedDate,EPS\n,,USD\n2025-09-30,2025-10-21,1.2\n"
    with pytest.warns(DataWarning, match="line 2.*no date"):
        assert days(read("blackout", text, name="AAA.csv")) == {"AAA": [21]}


def test_a_company_with_no_official_ticker_marks_nothing(read):
    with pytest.warns(DataWarning, match="line 3.*marks nothing"):
        marks = read("blackout", "TICKER,OFTIC,ANNDATS\nA1,AAA,20251021\n00RY,,20251016\n")
    assert days(marks) == {"AAA": [21]}


def test_rival_event_dates_are_settled_by_the_option_that_the_error_names(read):
    text = "ticker,earnings_date,ex_date\nAAA,2025-10-21,2025-10-08\n"
    with pytest.raises(DataError, match="--blackout-value earnings_date"):
        read("blackout", text)
    assert days(read("blackout", text, "--blackout-value", "earnings_date")) == {"AAA": [21]}
    with pytest.warns(DataWarning, match="not when a price moves"):
        read("blackout", "ticker,pay_date\nAAA,2025-10-21\n")


@pytest.mark.parametrize(
    ("name", "assets"),
    [
        ("AAA_earnings.csv", ["AAA"]),
        ("earnings-bbb-2025.csv", ["BBB"]),
        ("ALL.csv", ["ALL"]),
        ("all_dates.csv", ["AAA", "BBB", "ALL"]),
        ("holidays.csv", ["AAA", "BBB", "ALL"]),
    ],
)
def test_a_file_may_be_named_for_its_ticker(read, name, assets):
    assert list(days(read("blackout", "date\n2025-10-21\n", name=name))) == assets


@pytest.mark.parametrize("name", ["ZZZ_earnings.csv", "download.csv", "AAA vs BBB.csv"])
def test_one_company_never_marks_every_asset(read, name):
    with pytest.raises(DataError, match=r"No ticker|one company"):
        read("blackout", "reportedDate,reportedEPS\n2025-10-21,1.2\n", name=name)


DIVIDENDS = [
    "Symbol,Ex-Div Date,Record Date,Pay Date,Dividend\nAAA,2025-10-15,2025-10-16,2025-10-31,0.25\n",
    "ticker,declaration_date,exDate,pay_date,amount\nAAA,20251002,20251015,,0.25\n",
    "ticker,announcement date,ex_dividend_date,amount\nAAA,2025-10-02,2025-10-15,0.25\n",
    '[{"ticker": "AAA", "record_date": "2025-10-16", "ex_date": "2025-10-15", "amount": 0.25}]',
    "ex_date,dividend\n2025-10-15,0.25\n",
]


@pytest.mark.parametrize("text", DIVIDENDS)
def test_a_dividend_falls_on_its_ex_date(read, text):
    assert cells(read("carry", text, name="AAA_dividends.csv")) == {("AAA", 15): 0.25}
    assert days(read("blackout", text, name="AAA_dividends.csv")) == {"AAA": [14, 15]}


@pytest.mark.parametrize(
    ("names", "chosen", "day"),
    [
        ("record_date,pay_date", "record_date", 15),
        ("date,ex_date", "ex_date", 16),
        ("booking date,value date", "value date", 16),
    ],
)
def test_doubtful_dates_of_carry_need_the_option(read, names, chosen, day):
    text = f"ticker,{names},dividend\nAAA,2025-10-15,2025-10-16,0.25\n"
    with pytest.raises(DataError, match=f'--carry-dates "?{chosen}'):
        read("carry", text)
    assert cells(read("carry", text, "--carry-dates", chosen)) == {("AAA", day): 0.25}
    with pytest.raises(DataError, match="names 'nothing'"):
        read("carry", text, "--carry-dates", "nothing")


def test_an_expiry_does_not_date_carry(read):
    text = "date,exdate,ticker,carry\n2025-10-15,2025-11-21,AAA,-0.002\n"
    assert cells(read("carry", text)) == {("AAA", 15): -0.002}


@pytest.mark.parametrize(
    ("names", "row"),
    [
        ("bid,ask,spread", "0.2950,0.3050,0.0100"),
        ("bid,ask,spread", "0.2950,0.3050,0.0050"),
        ("iv_bid,iv_ask,bid_size,ask_size,spread", "0.2950,0.3050,5,9,0.0100"),
        ("bid,ask,half_spread", "101.10,101.90,0.0050"),
        ("bid_ask_spread", "0.0100"),
        ("spread", "0.0050"),
    ],
)
def test_a_trade_pays_half_of_ask_less_bid(read, names, row):
    assert read("spread", f"ticker,{names}\nAAA,{row}\nZZZ,{row}\n") == {"AAA": 0.005}
    dated = read("spread", f"date,ticker,{names}\n2025-10-01,AAA,{row}\n")
    assert cells(dated) == {("AAA", 1): 0.005}


def test_each_asset_of_two_header_rows_is_judged_by_its_own_quotes(read):
    quotes = {"bid": [0.29, 0.28], "ask": [0.31, 0.32], "spread": [0.02, 0.02]}
    fields = {x: pd.DataFrame([row], DATES[:1], ["AAA", "BBB"]) for x, row in quotes.items()}
    spreads = read("spread", pd.concat(fields, axis=1).to_csv())
    assert cells(spreads) == {("AAA", 1): 0.01, ("BBB", 1): 0.02}


@pytest.mark.parametrize(("name", "spread"), [("spread", 0.03), ("half_spread", 0.01)])
def test_a_spread_that_its_quotes_contradict_is_an_error(read, name, spread):
    text = f"ticker,bid,ask,{name}\nAAA,0.2950,0.3050,{spread}\n"
    with pytest.raises(DataError, match="may be ask less bid, or half"):
        read("spread", text)
    assert read("spread", text, "--spread-value", name) == {"AAA": spread}


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("Symbol,Qty\nAAA   260116C00100000,2\n", "listed options"),
        ("Symbol,Qty\n -AAA260116P47.5,2\n", "listed options"),
        ("Symbol,Qty\nAAA 01/16/2026 100.00 C,2\n", "listed options"),
        ("Symbol,Qty\nAAA 16JAN26 100 P,2\n", "listed options"),
        ("Symbol,Qty,Strike,Right\nAAA,2,100,C\n", "listed options"),
        ("Symbol,Type,Qty\nAAA,Option,-3\nBBB,Stock,200\n", r"options \(line 2\) and shares"),
        ("Equities\nSymbol,Qty\nAAA,5\n\nOptions\nSymbol,Exp,Qty\nAAA,JAN,2\n", "shares.*options"),
        ('[{"symbol": "AAA", "asset_class": "us_equity", "qty": "120"}]', "holds shares"),
        ("Symbol,Shares\nAAA,120\n", "holds shares"),
        ("Symbol,Quantity,Last Price,Type\nAAA,120,$101.00,Margin\n", "shares or options"),
    ],
)
def test_options_and_shares_are_not_volatility_contracts(read, text, kind):
    with pytest.raises(DataError, match=f"{kind}.*not volatility contracts"):
        read("holdings", text)


def test_contracts_are_read_beside_their_own_price_or_among_other_rows(read):
    assert read("holdings", "Stock,Qty,Price\nAAA,-5,0.31\n") == {"AAA": -5}
    mixed = "Symbol,Type,Qty\nAAA,Stock,100\nAAA,Vega,7\n"
    assert read("holdings", mixed, "--holdings-where", "Type=Vega") == {"AAA": 7}


def test_shares_are_the_contracts_of_a_panel_of_share_prices(read):
    (0 * PANEL + 100 + np.random.default_rng(0).normal(size=PANEL.shape).cumsum(0)).to_csv("iv.csv")
    assert read("holdings", "Symbol,Type,Shares\nAAA,Stock,120\n") == {"AAA": 120}
    with pytest.raises(DataError, match="listed options"):
        read("holdings", "Symbol,Type,Qty\nAAA,Call,2\n")


@pytest.mark.parametrize(("rule", "held"), [("first", 2), ("last", 6), ("mean", 4)])
def test_value_where_and_duplicates_reach_each_file(read, rule, held):
    text = "date,ticker,book,a,b\n" + "".join(
        f"2025-10-15,AAA,{book},9,{b}\n" for book, b in (("x", 2), ("y", 1), ("x", 6))
    )

    def words(kind):
        return f"--{kind}-value b --{kind}-where book=x --{kind}-duplicates {rule}".split()

    assert read("holdings", text, *words("holdings")) == {"AAA": held}
    for kind in ("carry", "spread"):
        assert cells(read(kind, text, *words(kind))) == {("AAA", 15): held}


def test_sectors_and_blackouts_take_the_options_in_python():
    table = pd.DataFrame(
        {"ticker": "AAA", "sector": "Energy", "desk": ["Oil", "Gas", "Coal"], "year": [1, 1, 2]}
    )
    assert read_sectors(table, value="desk", where={"year": 1}, duplicates="last") == {"AAA": "Gas"}
    assert read_sectors(table, value="desk", duplicates="first") == {"AAA": "Oil"}
    events = table.assign(known=DATES[:3], due=DATES[5:8])
    assert days(read_blackout(events, PANEL, value="due", where={"desk": "Gas"})) == {"AAA": [9]}


def test_the_underlying_has_its_own_column_also_from_a_config_file(read):
    bids = (100 * (1 + PANEL)).round(2)
    quotes = pd.concat({"bid": bids.stack(), "ask": bids.stack() + 5}, axis=1)
    text = quotes.rename_axis(["date", "ticker"]).to_csv()
    with pytest.raises(DataError, match="--underlying-value bid"):
        read("underlying", text)
    with pytest.raises(DataError, match=r"value='bid'.*to read_panel"):
        option_carry(PANEL, "side.csv")
    Path("run.toml").write_text('underlying_value = "bid"\nunderlying_where = {ticker = "AAA"}\n')
    expected = option_carry(PANEL, bids)
    assert cells(read("underlying", text, "--underlying-value", "bid")) == cells(expected)
    with pytest.warns(DataWarning, match="No share prices, so no carry, for BBB, ALL"):
        assert cells(read("underlying", text, "--config", "run.toml")) == cells(expected[["AAA"]])


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
def test_the_encoding_reaches_a_file_that_is_not_utf8(read, encoding):
    text = "ticker,sector\nAAA,Газ\n"
    assert read("sectors", text, "--encoding", "cp1251", encoding=encoding) == {"AAA": "Газ"}


def test_the_decimal_mark_and_the_order_of_dates_reach_every_file(read):
    PANEL.to_csv("iv.csv", sep=";", decimal=",")
    words = ("--decimal", ",", "--dayfirst")
    assert read("holdings", "ticker;qty\nAAA;1.200\n", *words) == {"AAA": 1200}
    assert cells(read("carry", "date;AAA\n02/10/2025;1,250\n", *words)) == {("AAA", 2): 1.25}
    american = read("carry", "date,AAA\n10/02/2025,0.25\n", *words, "--no-carry-dayfirst")
    assert cells(american) == {("AAA", 2): 0.25}


def test_an_option_needs_its_file(read):
    with pytest.raises(SettingsError, match="--carry-value needs --carry FILE"):
        read("sectors", "ticker,sector\nAAA,Oil\n", "--carry-value", "x")


def test_one_line_says_what_was_taken(read, said):
    read("carry", DIVIDENDS[0] + "ZZZ,2025-10-24,2025-10-27,2025-11-07,0.40\n")
    read("blackout", "date,symbol,hour\n2025-10-13,AAA,bmo\n2025-10-22,AAA,amc\n")
    read("spread", "ticker,full_spread\nAAA,0.01\n")
    assert said == [
        "Read --carry side.csv: 2 values of 2 assets, 2025-10-15 to 2025-10-24; dates from "
        "'Ex-Div Date'; values from 'Dividend'; not in the data, so left out: ZZZ.",
        "Read --blackout side.csv: 3 marked closes of 1 asset, 2025-10-10 to 2025-10-22; dates "
        "from 'date'; tickers from 'symbol'; the exchange's local times from 'hour'; events "
        "before their day's close (1) mark the close before them too.",
        "Read --spread side.csv: 1 asset; tickers from 'ticker'; values from 'full_spread'; "
        "halved, as they are ask less bid.",
    ]


CHAIN = pd.DataFrame(
    [
        (date, "AAA", "2025-12-19", strike, right, strike / 400, 101.0)
        for date in DATES[:2]
        for strike in (100, 104)
        for right in "CP"
    ],
    columns=["date", "ticker", "expiration", "strike", "call_put", "iv", "spot"],
)


@pytest.mark.parametrize("duplicates", ["error", "mean"])
def test_a_chain_is_called_one(duplicates):
    symbols = [f"AAA251219{row.call_put}00{row.strike}000" for row in CHAIN.itertuples()]
    traded = CHAIN[:4].assign(date=DATES[0] + pd.to_timedelta(range(10, 14), "h"))
    for chain in (CHAIN, CHAIN[["date", "iv"]].assign(contractSymbol=symbols), traded):
        with pytest.raises(DataError, match="is an option chain"):
            read_panel(chain, duplicates=duplicates)


def test_one_series_can_still_be_read_from_a_chain():
    assert list(read_panel(CHAIN, where={"strike": 104, "call_put": "C"})["AAA"]) == [0.26, 0.26]
    assert list(read_panel(CHAIN, value="spot")["AAA"]) == [101, 101]
    assert list(read_panel(CHAIN.iloc[[0, 6]])["AAA"]) == [0.25, 0.26]


def test_stamps_that_name_their_zone_and_bars_under_keys(tmp_path):
    text = "date,close\n20251117 15:00:00 US/Eastern,0.3\n20251117 16:00:00 America/New_York,0.4\n"
    (tmp_path / "AAA.csv").write_text(text)
    assert list(read_panel(tmp_path / "AAA.csv").index.hour) == [15, 16]
    bars = [[1763337600000, 50.1, 52.4, 49.8, 51.5], [1763424000000, 51.5, 53.2, 51.1, 52.75]]
    (tmp_path / "BTC.json").write_text(
        json.dumps({"id": 1, "result": {"data": bars, "next": None}})
    )
    with pytest.warns(DataWarning, match="no header"):
        assert cells(read_panel(tmp_path / "BTC.json")) == {("BTC", 17): 51.5, ("BTC", 18): 52.75}
