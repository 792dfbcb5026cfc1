"""Ordinary exports that are no plain table: side by side, nested, in coins, or with notes."""

import json

import numpy as np
import pandas as pd
import pytest

from meanrev import DataError, DataWarning
from meanrev.feeds import read_contracts
from tests.feeds.chains.planted import assert_planted, occ, quotes

ROWS, PLANTED = quotes(), (100, 0.3)
CSV = ROWS.to_csv(index=False)


@pytest.mark.parametrize("order", [("Calls", "Puts"), ("Puts", "Calls")], ids=str)
def test_cboes_quote_table(order, tmp_path):
    rows = ROWS.assign(symbol=occ(ROWS), sale=7, volume=np.where(ROWS["type"] == "C", 3, 8))
    left, right = (rows[rows["type"] == x[0]].reset_index() for x in order)
    side, names = ["symbol", "sale", "bid", "ask", "volume"], "Last Sale,Bid,Ask,Volume"
    expiries = left["expiry"].dt.strftime("%a %b %d %Y")
    table = pd.concat([expiries, left[side], left["strike"], right[side]], axis=1)
    (path := tmp_path / "ko_quotedata.csv").write_text(
        '\nCOKE,Last: 100.00,Change:  0.25\n"Date: March 5, 2026 at 4:15 PM EST",Bid: 99.99\n'
        f"Expiration Date,{order[0]},{names},Strike,{order[1]},{names}\n"
        + table.to_csv(index=False, header=False)
    )
    assert read_contracts(path).shares["KO"].to_dict() == {pd.Timestamp("2026-03-05"): 100}
    frame = pd.read_csv(path, skiprows=3)  # which has Bid and Bid.1
    for contracts in (read_contracts(path), read_contracts(frame, date="2026-03-05")):
        assert_planted(contracts, KO=PLANTED)
        assert set(contracts.quotes["call_volume"]) == {3}
        assert set(contracts.quotes["put_volume"]) == {8}


def in_coins(share, **more):
    rows = quotes(share, 0.6, ticker="BTC", **more)
    return rows.assign(bid=rows["bid"] / share, ask=rows["ask"] / share)


def test_premiums_in_coins():
    rows = pd.concat([in_coins(4000), in_coins(4000, date="2026-03-06", days=(14, 42))])
    names = rows["expiry"].dt.strftime("BTC-%d%b%y-").str.upper() + rows["strike"].map(
        "{:g}-".format
    )
    deribit = rows[["date", "bid", "ask", "spot"]].assign(instrument_name=names + rows["type"])
    for table in (rows, deribit):
        with pytest.warns(DataWarning, match="BTC are in coins.*one coin"):
            contracts = read_contracts(table)
        assert_planted(contracts, BTC=(4000, 0.6))
        assert set(contracts.quotes["multiplier"]) == {1}
        np.testing.assert_allclose(contracts.quotes["put_spread"], contracts.quotes["put"] / 100)


def test_premiums_that_may_not_be_in_coins_are_refused():
    changed = pd.concat([quotes(4000, 0.6, "2026-03-04", "BTC"), in_coins(4000)])
    for rows in (in_coins(4000).drop(columns="spot"), in_coins(104), changed):
        with pytest.raises(DataError, match="multiply premiums in coins by the coin's price"):
            read_contracts(rows)


def optionmetrics(date, symbols):
    rows = pd.concat([quotes(date=date), quotes(40, 0.2, date, "PEP")], ignore_index=True)
    names = {"expiry": "exdate", "type": "cp_flag", "bid": "best_bid", "ask": "best_offer"}
    table = rows.rename(columns=names)[["date", *names.values()]]
    secids = rows["ticker"].map({"KO": 11.0, "PEP": 12.0})
    return table.assign(
        secid=secids, strike_price=1000 * rows["strike"], ss_flag=0.0, symbol=symbols(rows)
    )


def test_optionmetrics_names_an_asset_once_across_the_change_of_symbols(tmp_path):
    old = optionmetrics("2010-02-04", lambda x: x["ticker"] + "Q." + x["type"] + "T")
    old.to_csv(tmp_path / "a.csv", index=False)
    contracts = read_contracts(old)
    assert_planted(contracts, **{"11": PLANTED, "12": (40, 0.2)})
    assert contracts.root_of("11", "2010-02-19", 100) == "KOQ"
    optionmetrics("2010-02-16", occ).to_csv(tmp_path / "b.csv", index=False)
    closes = pd.DataFrame({"secid": [11, 12], "date": "2010-02-16", "close": [100, 40]})
    contracts = read_contracts(tmp_path, closes)
    assert_planted(contracts, KO=PLANTED, PEP=(40, 0.2))
    assert contracts.shares.to_dict("list") == {"KO": [100], "PEP": [40]}


def test_a_workbook_with_other_sheets(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Notes": ["At the close"]}).to_excel(book, sheet_name="Notes", index=False)
        footer = pd.DataFrame({"date": ["Source: a vendor"]})
        pd.concat([ROWS, footer]).to_excel(book, sheet_name="chain", index=False)
        ROWS.drop(columns="ask").to_excel(book, sheet_name="bids", index=False)
    assert_planted(read_contracts(path, where={"sheet": "chain"}), KO=PLANTED)
    with pytest.warns(DataWarning, match="sheet 'bids': no column was found for the ask") as caught:
        assert_planted(read_contracts(path), KO=PLANTED)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "footer",
    ["Source: Vendor, Inc.", '\n"Taken on 03-05-2026 4pm",,,,,,,', "Total,,,,,70,71,", "END"],
)
def test_a_footer_is_noted(footer, tmp_path):
    (path := tmp_path / "chain.csv").write_text(f"{CSV}{footer}\n")
    contracts = read_contracts(path)
    assert_planted(contracts, KO=PLANTED)
    assert "the lines after the table were not read" in contracts.notes["read"][-1]


def test_a_heading_among_the_rows_is_refused_and_a_long_name_is_no_footer(tmp_path):
    (path := tmp_path / "chain.csv").write_text(f"{CSV}Adjusted contracts\n{CSV}")
    with pytest.raises(DataError, match=r"line 30: .*delete the line"):
        read_contracts(path)
    path.write_text("ticker,expiry,iv\nKO US Equity,2026-04-17,0.3\n")
    assert read_contracts(path, date="2026-03-05").assets == ["KO US Equity"]


def test_files_in_subfolders_and_one_named_for_a_class_of_shares(tmp_path):
    for name in ("2026/03/BRK-B.csv", "2026/04/bf.b_options_2026-03-05.csv", "a/options-F.csv"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        ROWS.drop(columns="ticker").to_csv(tmp_path / name, index=False)
    assert_planted(read_contracts(tmp_path), **{"BRK-B": PLANTED, "BF.B": PLANTED, "F": PLANTED})


@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d/%m/%Y"])
def test_any_other_column_of_dates_settles_the_order_of_day_and_month(form):
    rows = ROWS.assign(date=ROWS["date"].dt.strftime(form))
    assert_planted(read_contracts(rows.assign(listed=f"{ROWS['expiry'][0]:{form}}")), KO=PLANTED)


def test_nested_json(tmp_path):
    reply = {"symbol": "KO", "date": "2026-03-05", "underlyingPrice": 100, "volume": 9, "bid": 99}
    for x in ROWS.itertuples():
        expiries = reply.setdefault({"C": "calls", "P": "puts"}[x.type], {})
        expiry = expiries.setdefault(str(x.expiry), {"expirationDate": x.expiry.timestamp()})
        expiry[str(x.strike)] = [{"strikePrice": x.strike, "bid": x.bid, "ask": x.ask}]
    (path := tmp_path / "chain.json").write_text(json.dumps(reply))
    contracts = read_contracts(path)
    assert_planted(contracts, KO=PLANTED)
    assert list(contracts.shares["KO"]) == [100]
    assert contracts.quotes["call_volume"].isna().all()  # the 9 is the share's


def test_json_that_cannot_be_flattened_is_refused_with_advice_that_works(tmp_path):
    records = [
        {"expiry": str(x.expiry), "strike": x.strike, "type": x.type, "q": {"b": x.bid, "a": x.ask}}
        for x in ROWS.itertuples()
    ]
    (path := tmp_path / "KO_2026-03-05.json").write_text(json.dumps(records))
    with pytest.raises(DataError, match="json_normalize"):
        read_contracts(path)
    pd.json_normalize(records).to_json(path, orient="records")
    assert_planted(read_contracts(path, columns={"bid": "q.b", "ask": "q.a"}), KO=PLANTED)
