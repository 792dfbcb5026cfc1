"""Tomorrow's orders in listed options."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from meanrev import backtest
from meanrev.options.contracts import Contracts
from meanrev.orders.statement import Holding
from meanrev.orders.ticket import order_ticket
from meanrev.report.ticket import print_ticket
from meanrev.run_backtest import main
from tests.chains import call_price, chain, contracts_of
from tests.markets import market

pytestmark = pytest.mark.filterwarnings("ignore::meanrev.DataWarning")

ROWS, VOLS = chain(days=80), market(4, 80)
DATES = VOLS.index
A, B = "SIM001", "SIM002"
PAIR = {"weights": {A: 1, B: -1}, "in_sample": 40, "delay": 1, "cash": 1e7}
# A cap would be measured on the 30-day series, which moves even when no expiry's volatility does.
BOOK = {"preset": "robust", "in_sample": 40, "cash": 1e8, "max_leverage": None}
APRIL, MAY = pd.Timestamp("2015-04-17"), pd.Timestamp("2015-05-15")
QUIET = pd.Timestamp("2015-03-24")  # April's options have 23 days left at the next close


def until(date, rows=ROWS):
    return rows[rows["date"] <= date]


def run(rows, **settings):
    source = rows if isinstance(rows, Contracts) else contracts_of(rows)
    return backtest(source, engine="arrays", unit="option", **(settings or PAIR))


def with_time_alone_passing(bar):
    """The chain up to a bar, then two more on which each share and volatility is as it was."""
    today = ROWS[ROWS["date"] == DATES[bar]]
    later = []
    for date in DATES[bar + 1 : bar + 3]:
        x = today[today["expiry"] > date]
        vol = VOLS.iloc[bar][x["ticker"]].to_numpy() * (1 + (x.expiry - x.date).dt.days / 730)
        call = call_price(x.underlying_price, x.strike, vol, (x.expiry - date).dt.days / 365)
        mid = call - (x.type == "put") * (x.underlying_price - x.strike)
        half = (x.ask - x.bid) / 2
        later.append(x.assign(date=date, bid=mid - half, ask=mid + half))
    return pd.concat([until(DATES[bar]), *later])


def held_after(result, date):
    trades = result.trades[result.trades["date"] <= date]
    keys = ["asset", "kind", "expiry", "strike"]
    net = trades.groupby(keys, dropna=False)["quantity"].sum().round(6)
    return [
        Holding(asset, kind, *((None, None) if kind == "shares" else contract), quantity)
        for (asset, kind, *contract), quantity in net[net != 0].items()
    ]


def orders_of(now, asset=None, part="orders"):
    rows = (x for x in now[part] if asset in (None, x["asset"]))
    return {(x["asset"], x["kind"], x["expiry"], x["strike"]): x["quantity"] for x in rows}


def share_price(asset, date=QUIET):
    return ROWS["underlying_price"][(ROWS["ticker"] == asset) & (ROWS["date"] == date)].iloc[0]


def nearest_strike(asset, date=QUIET):
    return 5.0 * round(share_price(asset, date) / 5)


def greeks(asset, expiry, strike, date=QUIET):
    """A call's vega and delta at the next close, for a contract."""
    share, years = share_price(asset, date), (expiry - pd.Timestamp(date)).days / 365
    vol, years = VOLS.loc[date, asset] * (1 + years / 2), years - 1 / 365
    d1 = np.log(share / strike) / (vol * years**0.5) + vol * years**0.5 / 2
    return 100 * share * norm.pdf(d1) * years**0.5, 100 * norm.cdf(d1)


def straddle(asset, expiry, strike, calls, puts=None):
    sides = {"call": calls, "put": calls if puts is None else puts}
    return [Holding(asset, kind, expiry, strike, n) for kind, n in sides.items() if n]


def printed(now, capsys):
    print_ticket(now)
    return " ".join(capsys.readouterr().out.split())


@pytest.fixture(scope="module")
def quiet():
    return run(until(QUIET))


# A Friday, a refit, the last day before the April straddles roll, and the days about it.
BARS = (45, 59, 62, 63, 64)


@pytest.mark.parametrize("settings", [PAIR, PAIR | {"band": 0.5, "delay": 2}, BOOK], ids=str)
@pytest.mark.filterwarnings("ignore:blackout has no effect")
def test_next_targets_are_the_vega_of_a_longer_backtest_at_unchanged_prices(settings):
    blackout = pd.DataFrame({"date": DATES[[65]], "ticker": A})
    for bar in BARS:
        longer = run(with_time_alone_passing(bar), blackout=blackout, **settings)
        found = run(until(DATES[bar]), blackout=blackout, **settings).next_targets
        # Fees and a day's theta change the longer run's wealth, and the ticket's is as it stands.
        change = longer.equity.iloc[bar + 1] / longer.equity.iloc[bar]
        tolerance = 1e-9 if settings is PAIR else 3 * abs(change - 1)
        expected = longer.positions.iloc[bar + 1] / (change if settings is PAIR else 1)
        np.testing.assert_allclose(found, expected, atol=tolerance * expected.abs().max())
        assert (found[A] == 0) == (bar == 64)


@pytest.mark.parametrize("settings", [PAIR | {"lot": 1}, BOOK | {"lot": 2}], ids=str)
def test_from_the_backtests_own_holdings_the_orders_are_its_next_trades(settings):
    reasons = set()
    for bar in BARS:
        longer = run(with_time_alone_passing(bar), **settings)
        fills = longer.trades[longer.trades["date"] == DATES[bar + 1]]
        holdings, wealth = held_after(longer, DATES[bar]), longer.equity.iloc[bar + 1]
        now = order_ticket(run(until(DATES[bar]), **settings), wealth, holdings)
        assert orders_of(now) == {
            (x.asset, x.kind)
            + ((None, None) if x.kind == "shares" else (f"{x.expiry:%F}", x.strike)): x.quantity
            for x in fills.itertuples()
        }
        assert {x["asset"] for x in now["rolls"]} == set(fills.query("reason == 'roll'")["asset"])
        reasons |= {x["reason"] for x in now["orders"]}
    assert {"roll", "rebalance", "hedge"} <= reasons


def test_in_lots_next_targets_are_whole_straddles_of_the_longer_backtest():
    settings = PAIR | {"lot": 50, "cash": 1e6}
    found = run(until(DATES[59]), **settings).next_targets
    expected = run(with_time_alone_passing(59), **settings).positions.iloc[60]
    assert found[A] != 0
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize(("lot", "step"), [(None, 1), (0.5, 1), (2.5, 5), (7, 7)])
def test_from_flat_whole_straddles_hold_the_vega_for_your_wealth(quiet, lot, step, capsys):
    now = order_ticket(run(until(QUIET), lot=lot, spread_share=0.3, **PAIR), 2e6, None)
    expected = {}
    for asset in (A, B):
        strike = nearest_strike(asset)
        vega, delta = greeks(asset, APRIL, strike)
        wanted = quiet.next_targets[asset] * 2e6 / quiet.equity.iloc[-1]
        count = step * round(wanted / (2 * vega) / step)
        expected |= {(asset, kind, "2015-04-17", strike): count for kind in ("call", "put")}
        expected[asset, "shares", None, None] = round(-count * (2 * delta - 100))
    assert orders_of(now) == expected
    assert not now["account_too_small"]

    quote = ROWS.query("date == @QUIET and ticker == @B and expiry == @APRIL and strike == @strike")
    text = printed(now, capsys)
    for x in quote.itertuples():
        order = f"{count:+,} {round(x.bid, 4)} {round(x.ask, 4)} open"
        assert f"{B} 2015-04-17 {strike:g} {x.type} {order}" in text
    assert "open the whole position from flat" in text


def test_a_small_account_is_told_so(quiet, capsys):
    wanted = quiet.next_targets[[A, B]] * 3000 / quiet.equity.iloc[-1]
    each = np.array([2 * greeks(x, APRIL, nearest_strike(x))[0] for x in (A, B)])
    vols = contracts_of(until(QUIET)).panel().iloc[-1][[A, B]]
    error = abs((wanted / each).round() * each - wanted) @ vols / (abs(wanted) @ vols)
    text = printed(order_ticket(quiet, 3000, None), capsys)
    assert f"too small for whole contracts to hedge: rounding changes {error:.0%} of" in text


def test_rounding_never_passes_the_cap_on_leverage():
    result = run(until(QUIET), max_leverage=0.01, **PAIR)
    for wealth in (2e5, 2.5e5, 3e5, 3.5e5, 4e5):
        rows = order_ticket(result, wealth, None)["positions"]
        assert 0 < sum(abs(x["contracts"]) * x["price"] for x in rows) <= 0.01 * wealth


def own_strike():
    """Beside the money, and not so far from it as to be rolled."""
    strike = nearest_strike(A) + 5 * np.sign(share_price(A) - nearest_strike(A))
    assert abs(2 * greeks(A, MAY, strike)[1] - 100) < 45
    return strike


def count_in(result, asset, expiry, strike, wealth=2e6):
    wanted = result.next_targets[asset] * wealth / result.equity.iloc[-1]
    return round(wanted / (2 * greeks(asset, expiry, strike)[0]))


@pytest.mark.parametrize("kept", [True, False], ids=["quoted", "not in the chain"])
def test_your_own_straddle_is_kept_and_evened_up_and_strays_are_closed(quiet, kept, capsys):
    strike, rows = own_strike(), until(QUIET)
    if not kept:
        rows = rows.query("not (ticker == @A and expiry == @MAY and strike == @strike)")
    strays = straddle(A, APRIL, strike, 0, -1) + straddle(A, MAY, strike + 15, 2)
    holdings = [*strays, *straddle(A, MAY, strike, 30, 24), Holding(A, "shares", None, None, 17)]
    now, count = order_ticket(run(rows), 2e6, holdings), count_in(quiet, A, MAY, strike)
    assert orders_of(now, A) == {
        (A, "call", "2015-05-15", strike): count - 30,
        (A, "put", "2015-05-15", strike): count - 24,
        (A, "put", "2015-04-17", strike): 1,
        (A, "call", "2015-05-15", strike + 15): -2,
        (A, "put", "2015-05-15", strike + 15): -2,
        (A, "shares", None, None): round(-count * (2 * greeks(A, MAY, strike)[1] - 100)) - 17,
    }
    assert not now["rolls"]
    said = f"Valued by model: +30 {A} 2015-05-15 {strike:g} call, as the data has no quotes"
    assert (said in printed(now, capsys)) != kept


@pytest.mark.filterwarnings("ignore:The run held nothing")
def test_the_band_is_measured_from_what_you_hold(quiet):
    result, strike = run(until(QUIET), band=1e4, **PAIR), own_strike()
    count = round(-40 * greeks(A, MAY, strike)[0] / greeks(B, MAY, nearest_strike(B))[0])
    one_leg = straddle(A, MAY, strike, 40)
    now = order_ticket(result, 2e6, one_leg + straddle(B, MAY, nearest_strike(B), count))
    assert {x["kind"] for x in now["orders"]} == {"shares"}
    # One leg alone is no basket. The nearest basket has half of its vega on each side.
    vega = {x["asset"]: x["contracts"] for x in order_ticket(result, 2e6, one_leg)["positions"]}
    half = 40 * greeks(A, MAY, strike)[0]
    assert vega == pytest.approx({A: half, B: -half}, rel=0.04)


@pytest.mark.parametrize(("date", "due"), [("2015-03-31", False), ("2015-04-01", True)])
def test_days_left_are_counted_from_the_next_close(date, due, capsys):
    strike = nearest_strike(A, date)
    now = order_ticket(run(until(date)), 2e6, straddle(A, APRIL, strike, 5))
    assert {x["expiry"] for x in now["orders"] if x["asset"] == A and x["to_hold"]} == {
        "2015-05-15" if due else "2015-04-17",
        None,
    }
    delta = 2 * greeks(A, APRIL, strike, date)[1] / 100 - 1
    said = f"{A} 2015-04-17 {strike:g} will have 15 days left and a delta of {delta:+.2f}. It goes"
    assert (f"Roll due: {said} to 2015-05-15 {strike:g}." in printed(now, capsys)) == due


def dead(rows, expression):
    return rows.assign(bid=rows["bid"].mask((rows["date"] == QUIET) & rows.eval(expression), 0))


def test_a_roll_on_delta_leaves_a_dead_leg_and_hedges_it(quiet, capsys):
    strike, new = nearest_strike(A) - 10, nearest_strike(A)
    rows = dead(until(QUIET), f"ticker == '{A}' and strike == {strike} and type == 'put'")
    now = order_ticket(run(rows), 2e6, straddle(A, APRIL, strike, 50))
    (put_vega, call_delta), (vega, delta) = (greeks(A, APRIL, x) for x in (strike, new))
    wanted = quiet.next_targets[A] * 2e6 / quiet.equity.iloc[-1]
    count = round((wanted - 50 * put_vega) / (2 * vega))
    assert orders_of(now, A) == {
        (A, "call", "2015-04-17", strike): -50,
        (A, "call", "2015-04-17", new): count,
        (A, "put", "2015-04-17", new): count,
        (A, "shares", None, None): round(-count * (2 * delta - 100) - 50 * (call_delta - 100)),
    }
    said = f"NOT ordered, as it has no live quote: -50 {A} 2015-04-17 {strike:g} put."
    assert said in printed(now, capsys)


def test_with_a_dead_straddle_its_basket_waits_and_is_only_hedged(capsys):
    strike = own_strike()
    rows = dead(until(QUIET), f"ticker == '{A}' and expiry.dt.month == 5 and strike == {strike}")
    holdings = straddle(A, MAY, strike, 30) + straddle(B, MAY, nearest_strike(B), -30)
    now = order_ticket(run(rows), 2e6, holdings)
    assert orders_of(now) == {
        (A, "shares", None, None): round(-30 * (2 * greeks(A, MAY, strike)[1] - 100)),
        (B, "shares", None, None): round(30 * (2 * greeks(B, MAY, nearest_strike(B))[1] - 100)),
    }
    assert f"No straddle can be traded in {A}," in printed(now, capsys)


@pytest.mark.parametrize("holdings", [None, []])
def test_half_a_basket_is_never_opened(holdings):
    now = order_ticket(run(dead(until(QUIET), f"ticker == '{A}'")), 2e6, holdings)
    assert (now["orders"], now["not_quoted"]) == ([], [A])


def test_what_cannot_be_managed_is_named_and_changes_no_order(quiet, capsys):
    holdings = [
        Holding("ZZZ", "call", APRIL, 50.0, 3),
        Holding("ZZZ", "shares", None, None, 1500),
        Holding(A, "put", QUIET, 100.0, -2),
        Holding(A, "call", APRIL, 100.0, 4, multiplier=10),
        Holding("ES (FUT)", "other", None, None, 1),
    ]
    now = order_ticket(quiet, 2e6, holdings)
    assert orders_of(now) == orders_of(order_ticket(quiet, 2e6, None)) != {}
    text = printed(now, capsys)
    for said in (
        "+3 ZZZ 2015-04-17 50 call, as the data has no options",
        "+1,500 ZZZ shares, as the data has no options",
        f"-2 {A} 2015-03-24 100 put, as it expires before the trade date",
        f"+4 {A} 2015-04-17 100 call, as its multiplier is 10, and the data's is 100",
        "+1 ES (FUT), as it is neither",
    ):
        assert f"Left alone, and not hedged: {said}" in text


def test_a_ticker_in_no_basket_is_closed(quiet):
    strike = nearest_strike("SIM003")
    holdings = [*straddle("SIM003", MAY, strike, 0, 4), Holding("SIM003", "shares", None, None, 90)]
    assert orders_of(order_ticket(quiet, 2e6, holdings), "SIM003") == {
        ("SIM003", "put", "2015-05-15", strike): -4,
        ("SIM003", "shares", None, None): -90,
    }


def test_volatility_by_expiry_has_no_strikes_or_quotes_and_says_so(capsys):
    whole = contracts_of(until(QUIET))
    table = whole.expiries[["date", "asset", "expiry", "iv"]]
    result = run(Contracts._of_volatilities(table, whole.shares))
    now, strike = order_ticket(result, 2e6, straddle(A, MAY, own_strike(), 3)), own_strike()
    assert orders_of(now)[A, "put", "2015-05-15", strike] == count_in(result, A, MAY, strike) - 3
    count, text = count_in(result, B, APRIL, share_price(B)), printed(now, capsys)
    assert f"{B} 2015-04-17 near {share_price(B):.2f} call {count:+,} 0 {count:+,} open" in text
    assert "the listed strike nearest the share price" in text
    assert "The source has no bids and asks" in text


def test_the_command_goes_from_a_chain_and_an_export_to_orders(quiet, tmp_path, capsys):
    strike, chain_file, export = own_strike(), tmp_path / "chain.csv", tmp_path / "positions.csv"
    until(QUIET).to_csv(chain_file, index=False)
    export.write_text(f"Symbol,Qty\n{A},-40\n{A} 05/15/2015 {strike:g} C,3\nZZZ,5\n")
    words = ["signal", "--weights", f"{A}=1,{B}=-1", "--in-sample", "40", "--delay", "1"]
    words += ["--holdings", str(export), "--cash", "2000000"]
    assert main([*words, "--contracts", str(chain_file), "--json"]) == 0
    out, err = capsys.readouterr()
    now, count = json.loads(out), count_in(quiet, A, MAY, strike)
    assert "3 positions; symbols from 'Symbol'" in err
    assert orders_of(now, A) == {
        (A, "call", "2015-05-15", strike): count - 3,
        (A, "put", "2015-05-15", strike): count,
        (A, "shares", None, None): round(-count * (2 * greeks(A, MAY, strike)[1] - 100)) + 40,
    }
    assert [x["asset"] for x in now["left_alone"]] == ["ZZZ"]

    VOLS.to_csv(tmp_path / "iv.csv")
    assert main([*words, str(tmp_path / "iv.csv")]) == 2
    assert "give an option chain with --contracts" in capsys.readouterr().err


@pytest.mark.parametrize("settings", [PAIR | {"band": 0.3}, PAIR | {"band": 1}, BOOK], ids=str)
def test_inside_a_band_the_position_is_scaled_to_your_wealth(settings):
    result = run(until(QUIET), **settings)
    wanted = order_ticket(result, 2e6, None)["vega_wanted"]
    expected = result.next_targets * 2e6 / result.equity.iloc[-1]
    assert wanted[A] != 0
    assert wanted == pytest.approx(dict(expected[list(wanted)]))


def test_an_expiry_too_near_at_the_next_close_is_not_opened():
    friday = run(until("2015-03-27"))  # April has 21 days left then, and 18 on Monday
    assert {x["expiry"] for x in order_ticket(friday, 2e6, None)["orders"]} == {"2015-05-15", None}
