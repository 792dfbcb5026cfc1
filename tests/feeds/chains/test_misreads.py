"""Chains that are easily read wrongly in silence: times, units, tickers, roots and volumes."""

import re
import zipfile
from ast import literal_eval

import numpy as np
import pandas as pd
import pytest

from meanrev import DataError, DataWarning
from meanrev.feeds import read_contracts
from tests.feeds.chains.planted import assert_planted, occ, quotes

STRIKES = np.arange(92.5, 108, 2.5)
MORNING = quotes(101, 0.36, "2026-03-05 09:45", strikes=STRIKES)
CLOSE = quotes(100, 0.3, "2026-03-05 16:00", strikes=STRIKES).assign(volume=5)
TWICE = pd.concat([MORNING, CLOSE], ignore_index=True).sample(frac=1, random_state=0)
DAY = TWICE["date"].dt.normalize()
TIMED = {
    "in the date": TWICE,
    "beside it": TWICE.assign(date=DAY, time=TWICE["date"].dt.strftime("%I:%M %p")),
    "as digits": TWICE.assign(date=DAY, time=TWICE["date"].dt.strftime("%H%M")),
    "in a stamp": TWICE.assign(date=DAY, quote_datetime=TWICE["date"]),
    "seconds apart": TWICE.assign(date=TWICE["date"] + pd.to_timedelta(range(len(TWICE)), "s")),
}


@pytest.mark.parametrize("form", TIMED)
def test_first_and_last_are_times_of_day_in_any_order_of_rows(form):
    for rule, planted in {"first": (101, 0.36), "last": (100, 0.3)}.items():
        contracts = read_contracts(TIMED[form], duplicates=rule)
        assert_planted(contracts, KO=planted)
        assert list(contracts.shares["KO"]) == [planted[0]]
        assert contracts.quotes["call_volume"].isna().all()


@pytest.mark.parametrize("earlier", ["09:45", "15:59"])
def test_a_put_that_the_last_snapshot_lacks_is_not_taken_from_an_earlier_one(earlier):
    before = MORNING.assign(date=pd.Timestamp(f"2026-03-05 {earlier}"))
    rows = pd.concat([before, CLOSE.query("strike != 100 or type == 'C'")])
    contracts = read_contracts(rows, duplicates="last")
    assert_planted(contracts, KO=(100, 0.3))
    assert contracts.quotes.query("strike == 100")["put"].isna().all()


def test_each_asset_has_its_own_last_time():
    rows = pd.concat([TWICE, MORNING.assign(ticker="PEP")])
    assert_planted(read_contracts(rows, duplicates="last"), KO=(100, 0.3), PEP=(101, 0.36))


def test_with_no_times_the_last_row_gives_the_shares_price_too():
    rows = pd.concat([MORNING, CLOSE]).assign(date="2026-03-05")
    assert list(read_contracts(rows, duplicates="last").shares["KO"]) == [100]


def newest_first(name, early, late):
    rows = pd.concat([CLOSE.assign(**{name: late}), MORNING.assign(**{name: early})])
    return rows.assign(date="2026-03-05", delta=np.sin(np.arange(len(rows))))


@pytest.mark.parametrize(
    "column",
    [
        ("QUOTE_UNIXTIME", 1772721900, 1772744400),
        ("snapshot", "9:45:00", "16:00:00"),
        ("captured_at", "2026-03-05 09:45", "2026-03-05 16:00"),
    ],
    ids=str,
)
def test_a_column_that_is_plainly_the_time_is_used_whatever_its_name(column, tmp_path):
    rows = newest_first(*column)
    for number, part in enumerate((rows[:28], rows[28:])):
        part.to_csv(tmp_path / f"{number}.csv", index=False)
    for source in (rows, tmp_path):
        assert_planted(read_contracts(source, duplicates="last"), KO=(100, 0.3))
        assert_planted(read_contracts(source, duplicates="first"), KO=(101, 0.36))


@pytest.mark.parametrize(
    "column",
    [("ms_of_day", 35100000, 57600000), ("QUOTE_TIME_HOURS", 9.75, 16.0), ("run", "am", "pm")],
    ids=str,
)
def test_another_column_that_tells_repeats_apart_is_named_with_a_remedy(column):
    rows = newest_first(*column)
    with pytest.raises(DataError, match=f"differ in '{column[0]}', so") as refusal:
        read_contracts(rows, duplicates="last")
    where = literal_eval(re.search(r"where=(\{.*\})", str(refusal.value))[1])
    assert_planted(read_contracts(rows, where=where), KO=(100, 0.3))
    assert_planted(read_contracts(rows.drop(columns=column[0]), duplicates="first"), KO=(100, 0.3))


@pytest.mark.parametrize("column", [("ms", 35100000, 57600000), ("hours", 9.75, 16.0)], ids=str)
def test_a_number_that_is_no_clock_cannot_be_named_as_the_time(column):
    with pytest.raises(DataError, match="is no time of day"):
        read_contracts(newest_first(*column), duplicates="last", columns={"time": column[0]})


def test_calls_of_one_time_and_puts_of_another():
    rows = pd.concat([MORNING.query("type == 'C'"), CLOSE.query("type == 'P'")])
    with pytest.warns(DataWarning, match="other times of day on 2026-03-05"):
        read_contracts(rows)
    with pytest.raises(DataError, match="14 of another time of day"):
        read_contracts(rows, duplicates="last")


DAYS = pd.concat(
    quotes(date=f"2026-03-0{day}", ticker=ticker, days=(20 - day, 48 - day))
    for day in (3, 4, 5)
    for ticker in ("KO", "MO", "PEP")
).reset_index(drop=True)
LAST = DAYS["date"] == "2026-03-05"


@pytest.mark.parametrize(("bid", "ask"), [(0, 0), (2, 1)])
def test_a_last_day_with_no_live_quote_is_not_dropped_in_silence(bid, ask):
    rows = DAYS.copy()
    rows.loc[LAST, ["bid", "ask"]] = bid, ask
    with pytest.warns(DataWarning, match="last dates were set aside.*03-05.*as of 2026-03-04"):
        assert len(read_contracts(rows).warnings) == 1


@pytest.mark.parametrize("size", [1, 10])
def test_a_listed_contracts_multiplier_changes_with_no_split(size):
    rows = DAYS.assign(multiplier=np.where(LAST & (DAYS["ticker"] == "MO"), size, 100))
    with pytest.warns(DataWarning, match=rf"no split: MO on 2026-03-05 \(100 to {size}\)\."):
        read_contracts(rows)
    later = DAYS["expiry"] == DAYS["expiry"].max()
    assert not read_contracts(DAYS.assign(multiplier=np.where(later, size, 100))).warnings


@pytest.mark.parametrize("factor", [100, 0.01])
@pytest.mark.parametrize("columns", [["bid", "ask"], ["strike"]], ids=str)
def test_one_assets_units_change_on_one_day(columns, factor):
    rows = DAYS.copy()
    rows.loc[LAST & (rows["ticker"] == "PEP"), columns] *= factor
    with pytest.raises(DataError, match=r"row 225: .*different units"):
        read_contracts(rows)


def test_units_change_where_there_are_too_few_strikes_for_parity():
    rows = DAYS.query("strike == 100").copy()
    table = rows.query("type == 'C'")[["date", "ticker", "expiry"]]
    with pytest.raises(DataError, match="all as percent points"):
        read_contracts(table.assign(iv=np.where(LAST[table.index], 30, 0.3)))
    with pytest.warns(DataWarning, match="KO, MO, PEP is under 0.5%"):
        read_contracts(rows.assign(bid=rows["bid"] / 100, ask=rows["ask"] / 100))
    rows.loc[LAST, ["bid", "ask"]] /= 100
    with pytest.raises(DataError, match="the units change"):
        read_contracts(rows)


def test_a_column_named_vol_is_a_volume_if_it_holds_counts():
    table = quotes()[["date", "ticker", "expiry"]].drop_duplicates()
    assert set(read_contracts(table.assign(Vol=[20, 21], ImpVol=0.3)).expiries["iv"]) == {0.3}
    assert set(read_contracts(table.assign(Vol=0.3)).expiries["iv"]) == {0.3}
    with pytest.raises(DataError, match=r"columns=\{'iv'"):
        read_contracts(table.assign(Vol=25))
    assert set(read_contracts(table.assign(Vol=25), columns={"iv": "Vol"}).expiries["iv"]) == {0.25}
    trades = quotes().rename(columns={"bid": "last"}).drop(columns="ask")
    kept = read_contracts(trades.assign(Vol=(trades["strike"] != 105).astype(int))).quotes
    assert set(kept["strike"][~kept["live"]]) == {105}


@pytest.mark.parametrize(
    ("name", "labels"),
    [("Wertpapier", ["KO", "PEP"]), ("Company", ["Coke Inc", "Pepsi Inc"]), ("permno", ["1", "2"])],
)
def test_an_unknown_column_of_tickers_does_not_merge_assets(name, labels, tmp_path):
    one = quotes(ticker=labels[0], days=range(15, 60, 7))  # longer than the rows that are sampled
    rows = pd.concat([one, quotes(300, 0.2, ticker=labels[1])]).rename(columns={"ticker": name})
    rows.to_csv(path := tmp_path / "export.csv", index=False)
    with pytest.raises(DataError, match=f"may tell assets apart.*ticker={name}"):
        read_contracts(path)
    planted = dict(zip(labels, [(100, 0.3), (300, 0.2)], strict=True))
    assert_planted(read_contracts(path, columns={"ticker": name}), **planted)
    assert_planted(read_contracts(path, where={name: labels[0]}), EXPORT=(100, 0.3))


def test_a_zip_keeps_its_members_after_an_empty_one(tmp_path):
    with zipfile.ZipFile(tmp_path / "days.zip", "w") as archive:
        archive.writestr("2026-03-02.csv", "")
        for day, rows in DAYS.groupby("date"):
            archive.writestr(f"{day:%Y-%m-%d}.csv", rows.to_csv(index=False))
    for source in (tmp_path, tmp_path / "days.zip"):
        with pytest.warns(DataWarning, match="2026-03-02.csv: the file is empty"):
            assert len(read_contracts(source).panel()) == 3


@pytest.mark.parametrize("expiry", ["option_expiration", "Contract expires on"])
def test_a_column_of_expiries_outranks_the_saturday_in_a_symbol(expiry):
    rows = quotes(date="2012-02-27", days=[18])
    rows["option_symbol"] = occ(rows.assign(expiry=pd.Timestamp("2012-03-17")))
    contracts = read_contracts(rows.rename(columns={"expiry": expiry, "spot": "stock_price_close"}))
    assert_planted(contracts, KO=(100, 0.3))
    assert list(contracts.shares["KO"]) == [100]


def spread_over_roots(date):
    rows = quotes(date=date, strikes=np.arange(85.0, 111, 2.5))
    return rows.assign(root=np.where(rows["strike"] < 95, "KO", "KQW"))


def test_before_2010_an_expirys_strikes_are_gathered_from_its_roots():
    contracts = read_contracts(spread_over_roots("2008-03-05"))
    assert set(contracts.expiries["strike"]) == {100}
    assert [contracts.root_of("KO", "2008-03-20", x) for x in (90, 100)] == ["KO", "KQW"]
    with pytest.warns(DataWarning, match="far from the money"):  # since then, they are two products
        assert set(read_contracts(spread_over_roots("2011-03-07")).quotes["root"]) == {"KO"}


@pytest.mark.parametrize(("share", "strikes"), [(101, STRIKES), (130, np.arange(125.0, 140, 5))])
def test_an_old_root_with_the_same_strikes_or_another_forward_is_left_out(share, strikes):
    other = quotes(share, 0.5, "2008-03-05", strikes=strikes).assign(root="ZKO")
    contracts = read_contracts(pd.concat([quotes(date="2008-03-05").assign(root="KO"), other]))
    assert set(contracts.quotes["root"]) == {"KO"}
