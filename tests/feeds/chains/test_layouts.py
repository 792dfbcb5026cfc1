"""One invented chain, written as each vendor and each program writes it."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.stats import norm

from meanrev import DataError, DataWarning, SettingsError
from meanrev.feeds import read_contracts, read_panel
from meanrev.feeds.chains import days, text
from meanrev.feeds.reading import limits
from tests.chains import KEYS, chain
from tests.markets import market

ROWS = chain(2, 12)
ROWS["ticker"] = np.where(ROWS["ticker"] == ROWS["ticker"].min(), "KO", "PEP")
PLAIN = read_contracts(ROWS)
SHARES = ROWS.groupby(["date", "ticker"])["underlying_price"].first().unstack()
LETTER, MID = ROWS["type"].str[0].str.upper(), (ROWS["bid"] + ROWS["ask"]) / 2
THOUSANDTHS = (1000 * ROWS["strike"]).astype(int)
HEAD = ROWS["expiry"].dt.strftime("%y%m%d") + LETTER
CELLS = ROWS.assign(
    letter=LETTER,
    mid=MID,
    occ=ROWS["ticker"] + HEAD + THOUSANDTHS.map("{:08}".format),
    short=ROWS["ticker"] + " " + HEAD + THOUSANDTHS.astype(str),
    broker="." + ROWS["ticker"] + HEAD + ROWS["strike"].map("{:g}".format),
    thousandths=THOUSANDTHS,
    index="^" + ROWS["ticker"],
    us_date=ROWS["date"].dt.strftime("%m/%d/%Y"),
    us_expiry=ROWS["expiry"].dt.strftime("%m/%d/%Y"),
    nse_date=ROWS["date"].dt.strftime("%d-%b-%Y"),
    stamp=ROWS["date"] + pd.Timedelta("15:45:00"),
    stale=ROWS["date"] - pd.Timedelta(days=3),
    nse=LETTER + "E",
    code=(LETTER == "C").astype(int),
    word="REGULAR",
    zero=0,
    seven=7,
).rename(columns={"underlying_price": "share"})
PAIRS = CELLS.query("type == 'call'").merge(
    CELLS.query("type == 'put'"), on=KEYS, suffixes=("", "_put")
)
# Each is a header, with what fills each column.
VENDORS = {
    "optionmetrics": "secid=seven,date=date,symbol=short,exdate=expiry,last_date=stale,"
    "cp_flag=letter,strike_price=thousandths,best_bid=bid,best_offer=ask,impl_volatility=seven,"
    "contract_size=multiplier,ss_flag=zero",
    "datashop": "underlying_symbol=index,quote_date=us_date,root=ticker,expiration=us_expiry,"
    "strike=strike,option_type=letter,close=seven,bid_1545=bid,ask_1545=ask,"
    "underlying_bid_1545=share,underlying_ask_1545=share,active_underlying_price_1545=zero,"
    "bid_eod=seven,ask_eod=seven",
    "orats": "ticker=ticker,cOpra=occ,pOpra=occ_put,stkPx=share,expirDate=us_expiry,strike=strike,"
    "cBidPx=bid,cValue=seven,cAskPx=ask,pBidPx=bid_put,pAskPx=ask_put,spot_px=zero,"
    "trade_date=us_date",
    "deltaneutral": "underlying=ticker,underlying_last=share, exchange=word,optionroot=occ,"
    "type=type,expiration=expiry,quotedate=date,strike=strike,last=seven,bid=bid,ask=ask",
    "dolthub": "date=date,act_symbol=ticker,expiration=expiry,strike=strike,call_put=type,bid=bid,"
    "ask=ask,vol=seven",
    "yfinance": "contractSymbol=occ,lastTradeDate=stale,strike=strike,lastPrice=seven,bid=bid,"
    "ask=ask,contractSize=word,option_type=code,timestamp=stamp,underlying_price=share",
    "nse": "TradDt=date,TckrSymb=ticker,XpryDt=expiry,StrkPric=strike,OptnTp=nse,ClsPric=seven,"
    "UndrlygPric=share,SttlmPric=mid,TtlTradgVol=seven,NewBrdLotQty=multiplier",
    "old_nse": "SYMBOL=ticker,EXPIRY_DT=expiry,STRIKE_PR=strike,OPTION_TYP=nse,CLOSE=seven,"
    "SETTLE_PR=mid,CONTRACTS=seven,TIMESTAMP=nse_date",
    "symbols": "date=date,symbol=occ,bid=bid,ask=ask",
    "broker": "date=date,symbol=broker,bid=bid,ask=ask,underlying=share",
}


def written(header):
    cells = PAIRS if "bid_put" in header else CELLS
    return pd.DataFrame({x: cells[y] for x, y in (z.split("=") for z in header.split(","))})


def assert_plain(contracts):
    columns = ["date", "asset", "expiry", "strike", "call", "put", "live", "multiplier"]
    pd.testing.assert_frame_equal(contracts.quotes[columns], PLAIN.quotes[columns], rtol=1e-9)
    pd.testing.assert_frame_equal(contracts.panel(), PLAIN.panel(), rtol=1e-9)


def test_the_panel_and_the_spreads_are_the_closed_forms():
    """An expiry's volatility is `vol (1 + T/2)`, and its half-spread is 1% of its price."""
    for (date, asset), rows in ROWS.groupby(["date", "ticker"]):
        vol = market(2, 12).loc[date].iloc[int(asset == "PEP")]
        share, found = SHARES.at[date, asset], {}
        for expiry, options in rows.groupby("expiry"):
            years, strike = (expiry - date).days / 365, 5 * round(share / 5)
            iv = vol * (1 + years / 2)
            vega = 2 * share * years**0.5
            vega *= norm.pdf(np.log(share / strike) / iv / years**0.5 + iv * years**0.5 / 2)
            half = 0.01 * MID[options.index[options["strike"] == strike]].sum() / vega
            found[(expiry - date).days] = iv**2 * years, half * years, years
        left = [x for x in found if x >= 7]
        for tenor in (1, 30, 40, 400):
            variance, half, years = (
                np.interp(tenor, left, x) for x in zip(*map(found.get, left), strict=True)
            )
            assert PLAIN.panel(tenor).at[date, asset] == pytest.approx((variance / years) ** 0.5)
            assert PLAIN.spreads(tenor).at[date, asset] == pytest.approx(half / years)


@pytest.mark.parametrize("vendor", VENDORS)
def test_each_vendors_layout(vendor, tmp_path):
    table = written(VENDORS[vendor])
    table.to_csv(tmp_path / "chain.csv", index=False)
    table.to_parquet(tmp_path / "chain.parquet")
    for source in (tmp_path / "chain.csv", tmp_path / "chain.parquet", table):
        contracts = read_contracts(source, None if "=share" in VENDORS[vendor] else SHARES)
        assert_plain(contracts)
        np.testing.assert_allclose(contracts.shares, SHARES)
        assert contracts.has_spreads == ("nse" not in vendor)
        assert not contracts.warnings


def test_optionsdx_has_its_ticker_in_the_files_name(tmp_path):
    header = (
        "[QUOTE_READTIME]=stamp,[QUOTE_DATE]=date,[UNDERLYING_LAST]=share,[EXPIRE_DATE]=expiry,"
        "[C_BID]=bid,[C_ASK]=ask,[STRIKE]=strike,[P_BID]=bid_put,[P_ASK]=ask_put"
    )
    for ticker, rows in written(header).groupby(PAIRS["ticker"]):
        content = rows.to_csv(index=False).replace(",", ", ")
        (tmp_path / f"{ticker.lower()}_eod_201501.txt").write_text(content)
    assert_plain(read_contracts(tmp_path))


def test_a_folder_with_a_file_named_for_each_day(tmp_path):
    for date, rows in ROWS.groupby("date"):
        rows.drop(columns="date").to_csv(tmp_path / f"options_{date:%Y%m%d}.csv.gz", index=False)
    (tmp_path / "sectors.csv").write_text("ticker,sector\nKO,Staples\n")
    with pytest.warns(DataWarning, match="Skipped 1 of the files.*sectors.csv"):
        assert_plain(read_contracts(tmp_path))


def test_partitioned_parquet(tmp_path):
    ROWS.assign(date=ROWS["date"].dt.date).to_parquet(tmp_path, partition_cols=["ticker", "date"])
    assert_plain(read_contracts(tmp_path / "**" / "*.parquet"))


CSV = ROWS.to_csv(index=False)
LINES = CSV.splitlines(keepends=True)
FORMS = {
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zstd": pa.compress(CSV.encode(), "zstd", asbytes=True),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "excel": ("sep=;\r\n" + CSV.replace(",", ";").replace(".", ",")).encode("utf-8-sig"),
    "title": ("Options at the clôture\n\n" + CSV.replace("\n", "\n\n")).encode("cp1252"),
    "joined": "".join([*LINES[:99], LINES[0], ",,,\n", *LINES[99:]]).encode(),
    "old mac": CSV.replace("\n", "\r").rstrip().encode(),
    "note": ROWS.assign(note="two\nlines").to_csv(index=False).encode(),
    "json": ROWS.to_json(orient="records", date_format="iso", double_precision=15).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_file(form, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 20_000)
    (tmp_path / "chain").write_bytes(FORMS[form])
    assert_plain(read_contracts(tmp_path / "chain"))


def test_a_ticker_in_a_guessed_code_page_is_warned_of(tmp_path):
    (tmp_path / "chain.csv").write_text(CSV.replace("KO", "Nestlé"), "cp1252")
    assert read_contracts(tmp_path / "chain.csv", encoding="cp1252").assets == ["Nestlé", "PEP"]
    with pytest.warns(DataWarning, match="not UTF-8"):
        read_contracts(tmp_path / "chain.csv")


def test_a_zip_and_a_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "days.zip", "w") as archive:
        for kind, rows in ROWS.groupby("type"):
            archive.writestr(f"all/{kind}.csv", rows.to_csv(index=False))
    ROWS.to_excel(tmp_path / "chain.xlsx", index=False, startrow=2)
    assert_plain(read_contracts(tmp_path / "days.zip"))
    assert_plain(read_contracts(tmp_path / "chain.xlsx"))


@pytest.mark.parametrize("order", ["date", "strike", "bid"])
def test_rows_in_any_order_that_do_not_fit_in_memory(order, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 10_000)
    monkeypatch.setattr(days, "_ROWS_IN_MEMORY", 300)
    ROWS.sort_values(order, ascending=False).to_csv(tmp_path / "chain.csv", index=False)
    assert read_contracts(tmp_path / "chain.csv").digest == PLAIN.digest


def test_the_caller_may_name_what_a_table_does_not():
    one = ROWS.query("ticker == 'KO' and date == date.min()").drop(columns=["ticker", "date"])
    one = one.assign(strike=100 * one["strike"]).rename(columns={"ask": "brief"})
    given = {"ticker": "KO", "columns": {"ask": "brief"}, "strike_scale": 100}
    given["date"] = ROWS["date"].min()
    assert read_contracts(one, **given).panel().equals(PLAIN.panel().iloc[:1, :1])
    for name, words in {
        "ticker": "no column has the ticker",
        "date": "no column has the date",
        "columns": "no column was found for the ask",
        "strike_scale": "falls by 0.01 for each unit of strike.*strike_scale=",
    }.items():
        with pytest.raises(DataError, match=words):
            read_contracts(one, **given | {name: None})
    assert read_contracts(ROWS, where={"ticker": "pep"}).panel().equals(PLAIN.panel()[["PEP"]])


@pytest.mark.parametrize(
    ("column", "cell", "words"),
    [
        ("bid", "1.2.3", "line 902, column 'bid': '1.2.3' is no number"),
        ("ask", "inf", "line 902, column 'ask': 'inf' is no number"),
        ("strike", "", "line 902, column 'strike': '' gives no strike"),
        ("type", "both", "line 902, column 'type': 'both' is neither a call nor a put"),
        ("date", "soon", "line 902: the date 'soon' cannot be read"),
        ("expiry", "2015-02-30", "line 902: the expiry '2015-02-30' is not in the calendar"),
        ("ticker", "", "line 902: it has no ticker"),
        ("strike", "1,2", "line 902: it has 10 cells, and the header has 9"),
    ],
)
def test_a_bad_cell_is_named_with_its_file_and_line(column, cell, words, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 10_000)
    cells = dict(zip(ROWS, LINES[900].rstrip().split(","), strict=True)) | {column: cell}
    lines = [LINES[0], "\n", *LINES[1:900], ",".join(cells.values()) + "\n", *LINES[901:]]
    (tmp_path / "chain.csv").write_text("".join(lines))
    with pytest.raises(DataError, match=f"chain.csv, {words}"):
        read_contracts(tmp_path / "chain.csv")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (LINES[0].encode(), "in its 0 rows"),
        (CSV[:-40].encode(), "cut short"),
        (FORMS["gzip"][:-40], "cut short"),
        (ROWS.to_parquet()[:-40], "cut short"),
        (CSV.replace("call", "X").replace("put", "call").replace("X", "put").encode(), "swapped"),
        (ROWS.query("type == 'call'").to_csv().encode(), "both calls and puts"),
        (SHARES.to_csv().encode(), "no column was found"),
    ],
    ids=range(8),
)
def test_a_bad_file_is_refused(content, words, tmp_path):
    (tmp_path / "chain.csv").write_bytes(content)
    with pytest.raises(DataError, match=f"chain.csv.*{words}"):
        read_contracts(tmp_path / "chain.csv")


@pytest.mark.parametrize("limit", ["MAX_CHAIN_BYTES", "MAX_CHAIN_ROWS", "MAX_CHAIN_KEPT"])
def test_a_chain_over_a_limit_is_refused(limit, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, 50)
    (tmp_path / "chain.csv").write_text(CSV)
    with pytest.raises(DataError, match="over the limit"):
        read_contracts(tmp_path / "chain.csv")


@pytest.mark.parametrize(
    "option", [{"columns": {"price": "x"}}, {"duplicates": "mean"}, {"strike_scale": 0}], ids=str
)
def test_a_bad_option_is_refused(option):
    with pytest.raises(SettingsError, match=next(iter(option))):
        read_contracts(ROWS, **option)


def test_expiries_settle_the_order_of_day_and_month():
    first = ROWS[ROWS["date"] == ROWS["date"].min()]
    dated = first.assign(**{x: first[x].dt.strftime("%d/%m/%Y") for x in ("date", "expiry")})
    assert read_contracts(dated).panel().equals(PLAIN.panel().iloc[:1])
    with pytest.raises(DataError, match="ambiguous"):
        read_contracts(dated.assign(expiry=first["expiry"]))


def test_a_chain_or_a_table_by_expiry_given_as_a_panel_points_here():
    one_strike = written(VENDORS["deltaneutral"]).query("strike == 100 and underlying == 'KO'")
    by_expiry = PLAIN.expiries[["date", "asset", "expiry", "iv"]]
    for table in (one_strike.assign(iv=np.linspace(0.2, 0.3, len(one_strike))), by_expiry):
        with pytest.raises(DataError, match="--contracts"):
            read_panel(table)
