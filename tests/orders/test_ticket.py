"""What a ticket says beside its orders, and when it gives none."""

import json

import numpy as np
import pandas as pd
import pytest

from meanrev import DataError, backtest
from meanrev.feeds import simulate_contracts
from meanrev.orders.statement import Holding
from meanrev.orders.ticket import order_ticket
from meanrev.run_backtest import main
from tests.markets import market, planted_pair
from tests.orders.test_orders import (
    APRIL,
    QUIET,
    A,
    B,
    greeks,
    nearest_strike,
    orders_of,
    printed,
    run,
    share_price,
    straddle,
    until,
)
from tests.stand_ins import heard

pytestmark = pytest.mark.filterwarnings("ignore::meanrev.DataWarning")

PAIR = planted_pair(days=200)
FLAGS = ["--weights", "A0=1,A1=-1", "--in-sample", "60", "--unit", "bp", "--cash", "1000000"]


@pytest.fixture
def signal(tmp_path, capsys):
    def command(panel, *words, holdings=None):
        panel.to_csv(tmp_path / "prices.csv")
        if holdings is not None:
            (tmp_path / "held.csv").write_text(f"symbol,quantity\n{holdings}\n")
            words = (*words, "--holdings", str(tmp_path / "held.csv"))
        status = main(["signal", str(tmp_path / "prices.csv"), *FLAGS, *words])
        return status, *capsys.readouterr()

    return command


def test_it_leads_with_the_backtests_verdict_or_says_that_there_is_none(signal):
    whole = backtest(PAIR, weights={"A0": 1, "A1": -1}, in_sample=60, unit="bp", engine="arrays")
    assert signal(PAIR)[1].splitlines()[0] == whole.summary()["verdict_text"]
    assert json.loads(signal(PAIR, "--json")[1])["verdict"] == whole.summary()["verdict"]
    assert signal(PAIR, holdings="A0,5")[1].startswith("No verdict: only the last refits were run")
    assert json.loads(signal(PAIR, "--json", holdings="A0,5")[1])["verdict"] is None


def test_it_shows_the_holdings_as_they_were_read_and_the_datas_warnings(signal):
    faulty = PAIR.copy()
    faulty.iloc[150, 0] = 0.0
    text = " ".join(signal(faulty, holdings="A0,-1200\nA1,1100")[1].split())
    assert "A0 A0 asset -1,200 A1 A1 asset +1,100" in text
    assert "Warning: " in text[: text.index("Trade at")]
    assert "non-positive" in text


@pytest.mark.parametrize("holdings", [None, "A0,5"])
@pytest.mark.parametrize(("days", "times"), [(1, 0.5), (1, 0.75), (1, 1.6), (2, 2 / 3)])
def test_a_last_price_that_is_far_out_of_line_gives_no_orders(signal, days, times, holdings):
    split = PAIR.copy()
    split.iloc[-days:, 1] *= times
    status, out, err = signal(split, "--json", holdings=holdings)
    assert (status, out) == (2, "")
    assert f"A1 is {split.iloc[-1, 1]:.4g} after about" in err
    assert json.loads(signal(split, "--json", "--force", holdings=holdings)[1])["positions"]


def test_a_move_like_earlier_ones_is_in_line(signal):
    jumpy = PAIR.copy()
    jumpy.iloc[100:] *= 1.5
    jumpy.iloc[-1] *= 1.6
    assert signal(jumpy)[0] == 2  # one may have been a fault too
    jumpy.iloc[150:] /= 1.5
    assert signal(jumpy)[0] == 0
    jumpy.iloc[-1] *= 5
    assert signal(jumpy)[0] == 2


def test_a_last_date_that_is_years_on_gives_no_orders(signal):
    status, _, err = signal(PAIR.rename({PAIR.index[-1]: pd.Timestamp("2062-10-06")}))
    assert (status, "the bar before it is dated 2020-10-05" in err) == (2, True)


def test_an_adjusted_root_is_left_alone():
    quiet, held = (
        run(until(QUIET)),
        [Holding(A, "call", APRIL, nearest_strike(A), -5, root=f"{A}1")],
    )
    now = order_ticket(quiet, 1e7, held)
    assert "adjusted" in now["left_alone"][0]["why"]
    assert orders_of(now) == orders_of(order_ticket(quiet, 1e7, []))


def test_a_leg_that_a_netted_book_leaves_behind_is_named():
    panel, options = market(8, 200), {"preset": "robust", "in_sample": 100, "engine": "arrays"}
    assert not any(
        "no live quote" in x for x in order_ticket(backtest(panel, **options), 1e6, {})["alerts"]
    )
    panel.iloc[-1, 0] = np.nan
    now = order_ticket(backtest(panel, **options), 1e6, {A: 7.0})
    wanted = sum(x["units"] * x["weights"].get(A, 0) for x in now["baskets"])
    assert f"{A} stays at +7, where its baskets want about {wanted:+,.0f}" in now["alerts"][0]


@pytest.mark.parametrize(("times", "status"), [(2.2, 0), (100, 2), (0.01, 2)])
def test_a_volatility_may_double(times, status):
    panel = market(4, 120)
    panel.iloc[-1] *= times
    result = heard(lambda: backtest(panel, in_sample=60, engine="arrays"))[0]
    if status:
        with pytest.raises(DataError, match="far out of line"):
            order_ticket(result, 1e6, {})
    else:
        assert order_ticket(result, 1e6, {})["positions"]


@pytest.mark.parametrize(("accounts", "status"), [(3, 0), (7, 2)])
def test_an_order_worth_many_accounts_is_not_given(signal, accounts, status):
    found, _, err = signal(PAIR, holdings=f"A0,{accounts * 1e6 // PAIR.iloc[-1, 0]}")
    assert (found, "many times" in err) == (status, bool(status))


def test_nor_is_one_in_options():
    held = straddle(A, APRIL, nearest_strike(A), 1_000_000)
    with pytest.raises(DataError, match=f"many times that: -1,0.* {A} call"):
        order_ticket(run(until(QUIET)), 1e7, held)


def test_each_order_has_its_exact_symbol():
    rows, strike = until(QUIET), nearest_strike(A)
    weekly = run(rows.assign(root=rows["ticker"].replace(A, "SIMW")))
    code = f"150417P{round(strike * 1000):08d}"
    opening = {x["symbol"] for x in order_ticket(weekly, 1e7, [])["orders"]}
    assert {f"SIMW  {code}", A, B} <= opening
    assert any(symbol.startswith(f"{B}150417C") for symbol in opening)

    # The other root at the same strike is another contract, with other quotes.
    other = [Holding(A, "put", APRIL, strike, -3, root=A)]
    orders = {x["symbol"]: x for x in order_ticket(weekly, 1e7, other)["orders"]}
    assert (orders[f"{A}{code}"]["quantity"], orders[f"SIMW  {code}"]["held"]) == (3, 0)
    assert np.isnan(orders[f"{A}{code}"]["bid"])

    # Where the data names no root, the account's own is kept.
    held = [x._replace(root="SIMW") for x in straddle(A, APRIL, strike, 2)]
    orders = order_ticket(run(rows), 1e7, held)["orders"]
    assert {x["symbol"][:6] for x in orders if x["asset"] == A and x["strike"]} == {"SIMW  "}


def test_the_hedge_can_be_set_at_the_fill(capsys):
    now = order_ticket(run(until(QUIET)), 1e7, [])
    call, put, _ = (x for x in now["orders"] if x["asset"] == A)
    (hedge,) = (x for x in now["hedges"] if x["asset"] == A)
    strike, price = call["strike"], share_price(A)

    def delta_after(rise):
        """Black's delta depends on the price only through its ratio to the strike."""
        return greeks(A, APRIL, strike * price / (price + rise))[1]

    assert (call["delta"], put["delta"]) == pytest.approx((delta_after(0), delta_after(0) - 100))
    gamma = (delta_after(0.01) - delta_after(-0.01)) / 0.02
    assert (call["gamma"], put["gamma"]) == pytest.approx((gamma, gamma), rel=1e-4)
    right = -call["quantity"] * (2 * delta_after(1) - 100)
    assert abs(hedge["shares"] + hedge["for_each_rise"] - right) < 0.05 * abs(
        hedge["shares"] - right
    )
    text = printed(now, capsys)
    assert "Set each hedge at the fill" in text
    assert f"{call['delta']:+.3g} {gamma:+.3g}" in text
    assert f"{hedge['shares']:+,.0f} {hedge['for_each_rise']:+,.1f}" in text


BOOKS = [
    {"preset": "robust"},
    {"preset": "robust", "max_leverage": 0.2},
    {"baskets": 3, "pool_size": 4, "band": 1},
    {"baskets": 3, "pool_size": 4, "rule": "zscore", "z_entry": 1},
]


@pytest.mark.parametrize("settings", BOOKS, ids=str)
@pytest.mark.parametrize("seed", [0, 2])
def test_options_that_were_filled_and_handed_back_lead_to_no_more(settings, seed):
    options = {"engine": "arrays", "in_sample": 100, "unit": "option", "costs": [0]}
    result = backtest(simulate_contracts(8, 200, seed), **options | settings)
    for start in (None, []):
        orders = order_ticket(result, 2e6, start)["orders"]
        held = [
            Holding(
                x["asset"], x["kind"], x["expiry"] and pd.Timestamp(x["expiry"]), x["strike"], n
            )
            for x in orders
            if (n := x["quantity"])
        ]
        assert held
        assert order_ticket(result, 2e6, held)["orders"] == []


@pytest.mark.parametrize("settings", BOOKS, ids=str)
@pytest.mark.parametrize("lot", [None, 1000])
def test_nor_do_contracts_of_a_series(settings, lot):
    options = {"engine": "arrays", "in_sample": 100, "lot": lot, "costs": [0]}
    result = heard(lambda: backtest(market(8, 200), **options | settings))[0]
    stray = dict(zip(result.positions, np.random.default_rng(0).normal(0, 4e5, 8), strict=True))
    for start in (None, {}, stray):
        held = {x["asset"]: x["contracts"] for x in order_ticket(result, 2e6, start)["positions"]}
        assert not any(x["order"] for x in order_ticket(result, 2e6, held)["positions"])
