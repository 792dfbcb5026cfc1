"""A held straddle through a gap in its share's prices, an adjustment and an adjusted root."""

import numpy as np
import pandas as pd
import pytest

from meanrev import backtest
from meanrev.feeds import read_contracts
from meanrev.orders.statement import Holding
from meanrev.orders.ticket import order_ticket
from meanrev.results.held import held_in
from tests.chains import chain, marked_at_mids

pytestmark = pytest.mark.filterwarnings("ignore::meanrev.DataWarning")

ROWS = chain(2).assign(root=lambda rows: rows["ticker"].map({"SIM001": "AAA", "SIM002": "BBB"}))
ROWS["ticker"] = ROWS["root"]
DATES, OWN = ROWS["date"].unique(), ROWS["ticker"] == "AAA"
SHARES = ROWS.groupby(["date", "ticker"])["underlying_price"].first().unstack()
PRICES = ["strike", "underlying_price", "bid", "ask"]
FREE = {"commission": 0, "hedge_cost": 0, "spread_share": 0}


def run(source, side=-1, shares=None, **settings):
    """Always short, or always long, the straddle of AAA."""
    usual = {"weights": {"AAA": 1}, "in_sample": 40, "unit": "option", "engine": "arrays"}
    contracts = read_contracts(source, shares)
    return backtest(contracts, rule=lambda values: [0.1 * side], **usual | settings)


def events(result):
    return held_in(result._run).events()


def with_hole(first, end, fall=1.0):
    """AAA has no rows on those bars, and comes back at `fall` times its price."""
    rows = ROWS.copy()
    rows.loc[OWN & (ROWS["date"] >= DATES[first]), PRICES[1:]] *= fall
    rows.loc[OWN & (ROWS["date"] >= DATES[first]), "strike"] *= fall
    later = chain_around(rows[OWN & rows["date"].isin(DATES[end:])])
    return pd.concat([rows[~OWN | (rows["date"] < DATES[first])], later])


def chain_around(rows):
    """Those that are on the usual grid, so that the fall does not look like a split."""
    return rows[rows["strike"] % 5 == 0]


def holdings(result, date):
    """The expiry and strike of the straddle, the shares that it covers, and those of the hedge."""
    trades = result.trades[result.trades["date"] <= date]
    calls = trades.query("kind == 'call'").groupby(["expiry", "strike"])["quantity"].sum()
    (((expiry, strike), count),) = calls[calls.abs() > 1e-7].items()
    return expiry, strike, 100 * count, trades.query("kind == 'shares'")["quantity"].sum()


def straddle_price(date, expiry, strike):
    rows = ROWS[OWN & (ROWS["date"] == date) & (ROWS["expiry"] == expiry)]
    return rows.loc[rows["strike"] == strike, ["bid", "ask"]].sum(axis=None) / 2


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(("end", "max_stale"), [(63, 21), (66, 2), (100, 21), (100, 500)])
def test_a_gap_earns_nothing_and_its_whole_move_is_booked_when_it_ends(side, end, max_stale):
    fall = 0.5 if end == 100 else 1.0
    result = run(with_hole(60, end, fall), side, max_stale=max_stale, **FREE)
    equity, last, back = result.equity, DATES[59], DATES[end]
    assert (equity[last : DATES[end - 1]] == equity[last]).all()
    assert not result.trades["date"].isin(DATES[60:end]).any()

    expiry, strike, covered, hedge = holdings(result, last)
    share = fall * SHARES.at[back, "AAA"]
    assert (expiry < back) == (end == 100)
    worth = abs(share - strike) if expiry < back else straddle_price(back, expiry, strike)
    move = covered * (worth - straddle_price(last, expiry, strike))
    move += hedge * (share - SHARES.at[last, "AAA"])
    assert equity[back] - equity[last] == pytest.approx(move, rel=1e-7)
    (said,) = events(result)
    assert f"no price: AAA from {DATES[60]:%Y-%m-%d}." in said


@pytest.mark.parametrize("volatilities", [False, True])
@pytest.mark.filterwarnings("ignore:spread_share has no effect")
def test_a_straddle_whose_share_stops_for_good_stays_at_its_last_mark(volatilities):
    source, shares = with_hole(60, len(DATES)), None
    if volatilities:  # which go on without the share
        source = read_contracts(ROWS).expiries[["date", "asset", "expiry", "iv"]]
        shares = SHARES.assign(AAA=SHARES["AAA"][: DATES[59]])
    result = run(source, shares=shares, **FREE)
    assert (result.equity[DATES[59] :] == result.equity[DATES[59]]).all()
    assert result.trades["date"].max() == DATES[59]
    expiry = holdings(result, DATES[59])[0]
    assert result.summary()["model_marks"] == ((DATES[59] < DATES) & (expiry >= DATES)).sum()
    assert not result.positions[expiry:].iloc[1:].any(axis=None)
    (said,) = events(result)
    assert "still held at its last mark" in said
    assert f"AAA since {DATES[60]:%Y-%m-%d}" in said


def test_the_rest_of_a_basket_is_closed_after_max_stale_in_both_engines():
    settings = {"weights": {"AAA": 1, "BBB": -1}, "max_stale": 5}
    result, other = (run(with_hole(60, 70), engine=x, **settings) for x in ("arrays", "cerebro"))
    inside = result.trades[result.trades["date"].isin(DATES[60:70])]
    assert set(inside["asset"]) == {"BBB"}
    assert set(inside.query("reason == 'close'")["date"]) == {DATES[64]}
    np.testing.assert_allclose(other.equity, result.equity, rtol=1e-9)


def test_an_expiry_between_two_bars_is_settled_at_its_own_close():
    expiry, strike, *_ = holdings(run(ROWS), DATES[59])
    after = DATES[expiry < DATES][2]
    result = run(ROWS[(ROWS["date"] <= DATES[59]) | (ROWS["date"] >= after)], shares=SHARES)
    fills = result.trades.query("date == @after and expiry == @expiry")
    assert fills["price"].sum() == pytest.approx(abs(SHARES.at[expiry, "AAA"] - strike))


def rerooted(factor, notice="root", since=70):
    """From that bar the share is worth `factor` of itself, and the old contracts are adjusted."""
    later = OWN & (ROWS["date"] >= DATES[since])
    old, new = ROWS[later & (ROWS["expiry"] < DATES[since + 45])], ROWS[later].copy()
    new[PRICES] *= factor
    old = old.assign(root="AAA1") if notice == "root" else old.assign(ss_flag=1)
    return pd.concat([ROWS[~later].assign(ss_flag=0), new.assign(ss_flag=0), old])


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(
    ("factor", "notice"), [(1 / 1.1, "root"), (0.85, "flag"), (2 / 3, "root"), (10, "root")]
)
def test_an_adjusted_root_closes_at_the_last_mark_and_gains_nothing(side, factor, notice):
    result, last, day = run(rerooted(factor, notice), side, **FREE), DATES[69], DATES[70]
    assert result.equity[day] == result.equity[last] == result.equity[DATES[71]]
    expiry, strike, covered, hedge = holdings(result, last)
    fills = result.trades.query("date == @day")
    assert set(fills["price_source"]) == {"last_mark"}
    np.testing.assert_allclose(fills["quantity"], [-covered / 100, -covered / 100, -hedge])
    assert fills["price"].iloc[:2].sum() == pytest.approx(straddle_price(last, expiry, strike))
    assert fills["price"].iloc[2] == SHARES.at[last, "AAA"]
    assert "open" in set(result.trades.query("date == @DATES[71]")["reason"])
    assert np.argwhere(held_in(result._run)._inferred).tolist() == [[70, 0]]
    (said,) = events(result)
    assert f"adjusted root: AAA on {day:%Y-%m-%d}." in said


def test_the_close_at_an_adjusted_root_pays_its_fees_and_changes_no_earlier_trade():
    rows = rerooted(0.85)
    result, plain = run(rows, hedge_cost=3), run(ROWS, hedge_cost=3)
    np.testing.assert_allclose(marked_at_mids(result, rows.query("root != 'AAA1'")), result.equity)
    earlier = (x.trades.query("date < @DATES[70]") for x in (result, plain))
    pd.testing.assert_frame_equal(*earlier)
    call, put, hedge = result.trades.query("date == @DATES[70]").itertuples()
    assert min(call.fee, put.fee) > 0
    assert hedge.fee == pytest.approx(3e-4 * abs(hedge.quantity) * hedge.price)


def test_only_a_root_that_is_new_is_an_event():
    old = ROWS[OWN & (ROWS["date"] < DATES[30])].assign(root="AAA1")
    now_and_then = old[~old["date"].isin(DATES[5:9])]
    assert read_contracts(pd.concat([ROWS, now_and_then])).digest == read_contracts(ROWS).digest
    again = ROWS[OWN & (ROWS["date"] >= DATES[110])].assign(root="AAA1")
    found = read_contracts(pd.concat([ROWS, now_and_then, again])).adjusted_roots
    assert found.to_numpy().tolist() == [[DATES[110], "AAA", "AAA1"]]


def test_a_root_that_is_all_that_is_left_of_an_asset_is_an_event():
    rows = ROWS[OWN].assign(root=np.where(ROWS["date"][OWN] < DATES[70], "AAA", "AAA1"))
    assert list(read_contracts(rows).adjusted_roots["date"]) == [DATES[70]]


def test_adjusted_roots_are_saved_and_count_in_the_digest(tmp_path):
    rows = rerooted(0.85)
    contracts = read_contracts(rows)
    again = read_contracts(contracts.save(tmp_path / "chain.parquet"))
    assert again.adjusted_roots.to_numpy().tolist() == [[DATES[70], "AAA", "AAA1"]]
    assert again.digest == contracts.digest
    noticed = pd.concat([ROWS, rows.query("root == 'AAA1'").drop(columns="ss_flag")])
    assert read_contracts(noticed).digest != read_contracts(ROWS).digest


def test_an_inferred_split_is_marked_and_named():
    rows = ROWS.copy()
    rows.loc[OWN & (ROWS["date"] >= DATES[70]), PRICES] /= 4
    result = run(rows)
    assert np.argwhere(held_in(result._run)._inferred).tolist() == [[70, 0]]
    (said,) = events(result)
    assert f"inferred from the strikes: AAA on {DATES[70]:%Y-%m-%d}." in said
    swapped = result.trades["reason"] == "adjustment"
    assert (result.trades["price_source"] == np.where(swapped, "last_mark", "market")).all()
    assert not events(run(ROWS))


def test_every_option_of_a_table_of_volatility_fills_at_a_models_price():
    table = read_contracts(ROWS).expiries[["date", "asset", "expiry", "iv"]]
    trades = run(table, shares=SHARES).trades
    assert (trades["price_source"] == np.where(trades["kind"] == "shares", "market", "model")).all()


def test_the_shares_move_over_a_missing_price_is_not_added_to_a_forward_that_has_it():
    rows = ROWS[~OWN | (ROWS["date"] != DATES[61])]
    shares = SHARES.assign(AAA=SHARES["AAA"].mask(SHARES.index == DATES[60]))
    result = run(rows.drop(columns="underlying_price"), shares=shares)
    forward = result._run.market.straddles["old"]["forward"][61, 0]
    assert forward == pytest.approx(SHARES.at[DATES[61], "AAA"])


@pytest.mark.parametrize("bars", [3, 25, 60])
def test_a_ticket_orders_nothing_in_an_asset_that_has_no_price(bars):
    rows = with_hole(60, len(DATES))
    result = run(rows[rows["date"] < DATES[60 + bars]], cash=1e7)
    assert not order_ticket(result, None, None)["orders"]
    expiry, strike, *_ = holdings(result, DATES[59])
    held = [Holding("AAA", kind, expiry, strike, -10) for kind in ("call", "put")]
    assert not order_ticket(result, None, held)["orders"]


def test_a_ticket_values_a_holding_whose_expiry_gives_no_volatility():
    rows, day = ROWS[ROWS["date"] <= DATES[60]], DATES[60]
    expiry = rows["expiry"].max()
    far = rows.eval("ticker == 'AAA' and date == @day and expiry == @expiry")
    rows = rows[~far | (rows["strike"] == rows["strike"][far].min())]
    assert read_contracts(rows).expiries["iv"].isna().sum() == 1
    strike = 5.0 * round(SHARES.at[day, "AAA"] / 5)
    held = [Holding("AAA", kind, expiry, strike, -10) for kind in ("call", "put")]
    found, whole = (
        order_ticket(run(x, cash=1e7), None, held) for x in (rows, ROWS[ROWS["date"] <= day])
    )
    assert found["positions"][0]["held"] == pytest.approx(whole["positions"][0]["held"], rel=1e-3)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("end", [61, 66, len(DATES)])
def test_live_quotes_move_no_straddle_whose_hedge_has_no_price(side, end):
    blank = OWN & ROWS["date"].isin(DATES[60:end])
    rows = ROWS.assign(underlying_price=ROWS["underlying_price"].mask(blank))
    result, last = run(rows, side, **FREE), DATES[59]
    equity = result.equity
    assert (equity[last : DATES[end - 1]] == equity[last]).all()
    assert not result.trades["date"].isin(DATES[60:end]).any()
    if end < len(DATES):
        back, (expiry, strike, covered, hedge) = DATES[end], holdings(result, last)
        then, now = (straddle_price(date, expiry, strike) for date in (last, back))
        move = covered * (now - then) + hedge * (SHARES.at[back, "AAA"] - SHARES.at[last, "AAA"])
        assert equity[back] - equity[last] == pytest.approx(move, rel=1e-7)


def test_a_split_while_the_share_has_no_price_is_no_gain():
    blank = OWN & ROWS["date"].isin(DATES[60:64])
    rows = ROWS.assign(underlying_price=ROWS["underlying_price"].mask(blank))
    split = rows.copy()
    split.loc[OWN & (ROWS["date"] >= DATES[62]), PRICES] /= 4
    np.testing.assert_allclose(run(split, **FREE).equity, run(rows, **FREE).equity, rtol=1e-9)
