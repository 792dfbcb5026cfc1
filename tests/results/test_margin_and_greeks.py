"""Margin and greeks, against the trades and the chain that they came from."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from meanrev import SettingsError, backtest, load_results, run_sweep
from meanrev.orders.ticket import order_ticket
from meanrev.report.figures.timelines import plot_leverage
from meanrev.report.phrases import headline_rows
from meanrev.report.save import save_results, summary_of
from tests.chains import call_price, chain, contracts_of
from tests.markets import planted_pair
from tests.orders.test_orders import QUIET, printed, until
from tests.stand_ins import heard

ROWS = chain(days=80)
PAIR = {"weights": {"SIM001": 1, "SIM002": -0.7}, "in_sample": 40, "delay": 1, "cash": 1e7}
BOOK = {"preset": "robust", "in_sample": 40, "cash": 1e7}
SHARES = {"weights": {"A0": 1, "A1": -1}, "in_sample": 60, "unit": "bp", "kelly": 1}
KEYS = ["asset", "kind", "expiry", "strike"]


def listed(rows=ROWS, **settings):
    options = {"engine": "arrays", "unit": "option"} | settings
    return heard(lambda: backtest(contracts_of(rows), **options))[0]


def shares(**settings):
    return heard(
        lambda: backtest(planted_pair(days=200), **SHARES | {"engine": "arrays"} | settings)
    )[0]


def held_on(trades, date):
    net = trades[trades["date"] <= date].groupby(KEYS, dropna=False)["quantity"].sum()
    return net[net.abs() > 1e-6].reset_index()


def quotes_on(rows, date):
    """Each option's mid, and each share's price."""
    today = rows[rows["date"] == date]
    mids = today.assign(mid=(today["bid"] + today["ask"]) / 2)
    return (
        mids.set_index(["ticker", "type", "expiry", "strike"])["mid"],
        today.groupby("ticker")["underlying_price"].first(),
    )


def regulation_t(held, mids, prices):
    total = 0.0
    for x in held.itertuples():
        if x.kind == "shares":
            total += abs(x.quantity) * prices[x.asset] / 2
        elif x.quantity > 0:
            total += x.quantity * 100 * mids[x.asset, x.kind, x.expiry, x.strike]
        elif x.kind == "call":
            total += -x.quantity * 100 * prices[x.asset] / 5
    return total


def by_differences(held, mids, prices, date, later=0):
    """Vega, gamma, theta and delta, by bumping each straddle at the volatility of its own price."""
    found = np.zeros(4)
    for x in held.itertuples():
        share = prices[x.asset]
        if x.kind == "shares":
            found[3] += x.quantity * share
        if x.kind != "call":
            continue

        def worth(vol, up=0.0, days=0.0, x=x, share=share):
            price, years = share * (1 + up), ((x.expiry - date).days - days) / 365
            return 2 * call_price(price, x.strike, vol, years) - price + x.strike

        paid = sum(mids[x.asset, kind, x.expiry, x.strike] for kind in ("call", "put"))
        vol, h = brentq(lambda v, paid=paid: worth(v) - paid, 0.01, 3), 1e-3
        found += (100 * x.quantity) * np.array(
            [
                (worth(vol + h, 0, later) - worth(vol - h, 0, later)) / (2 * h) / 100,
                (worth(vol, h, later) - 2 * worth(vol, 0, later) + worth(vol, -h, later))
                / h**2
                / 100,
                (worth(vol, 0, later + h) - worth(vol, 0, later - h)) / (2 * h),
                (worth(vol, h / 9, later) - worth(vol, -h / 9, later)) / (2 * h / 9),
            ]
        )
    return found


def skewed():
    """Every option keeps one implied volatility for life, which falls with its strike."""
    x, years = ROWS, (ROWS["expiry"] - ROWS["date"]).dt.days.clip(1e-9) / 365
    first = x.groupby("ticker")["underlying_price"].transform("first")
    vol = np.clip(0.3 - 0.5 * np.log(x["strike"] / first), 0.05, 1)
    call = call_price(x["underlying_price"], x["strike"], vol, years)
    mid = call - (x["type"] == "put") * (x["underlying_price"] - x["strike"])
    return x.assign(bid=mid * 0.99, ask=mid * 1.01)


@pytest.mark.parametrize("rows", [ROWS, skewed()], ids=["flat", "skewed"])
@pytest.mark.parametrize("settings", [PAIR | {"lot": 1}, BOOK], ids=["pair", "book"])
def test_margin_and_greeks_are_those_of_the_trades(rows, settings):
    result = listed(rows, **settings)
    for date in result.equity.index[[42, 50, 57, 64, 71, -1]]:
        held, quotes = held_on(result.trades, date), quotes_on(rows, date)
        assert len(held)
        assert result.margin[date] == pytest.approx(regulation_t(held, *quotes), rel=1e-6)
        expected = by_differences(held, *quotes, date)
        np.testing.assert_allclose(result.greeks.loc[date], expected, rtol=2e-3, atol=20)
    assert result.greeks.columns.tolist() == ["vega", "gamma", "theta", "delta"]
    assert result.summary()["peak_margin"] == (result.margin / result.equity).max()


def test_with_a_skew_and_no_change_in_any_options_volatility_none_is_credited():
    own = {"weights": {"SIM001": 1}, "rule": lambda values: np.ones(1), "out_of_sample": 200}
    sources = listed(skewed(), **PAIR | own).summary()["profit_by_source"]
    assert abs(sources["volatility"]) < 1e-6 * abs(sources["gamma_theta"])


def test_shares_need_half_their_value_and_a_series_of_volatility_has_no_margin(tmp_path):
    result = shares(max_leverage=3)
    value = (result.positions * planted_pair(days=200)).abs().sum(axis=1)
    np.testing.assert_allclose(result.margin, value / 2)
    summary, over = result.summary(), (value / 2 > result.equity).sum()
    peak = (value / 2 / result.equity).max()
    assert summary["peak_margin"] == pytest.approx(peak)
    (alert,) = (x for x in summary["alerts"] if "margin" in x)
    assert f"on {over} bars. Their margin peaked at {peak:.2f} times" in alert
    assert ["Peak margin (US rules, estimated)", f"{peak:.2f}"] in headline_rows(summary_of(result))
    assert not any("margin" in x for x in shares(max_leverage=1.8).summary()["alerts"])

    save_results(result, tmp_path)
    (line,) = (x for x in plot_leverage(load_results(tmp_path)).lines if "margin" in x.get_label())
    np.testing.assert_allclose(line.get_ydata(), (value / 2 / result.equity)[59:])

    series = shares(tradable=False)
    assert not hasattr(series, "margin")
    assert not hasattr(result, "greeks")
    assert np.isnan(series.summary()["peak_margin"])


@pytest.mark.parametrize("settings", [PAIR, BOOK, PAIR | {"lot": 1}], ids=str)
def test_the_cap_scales_whole_baskets_in_both_engines(settings):
    free, capped = (listed(max_margin=x, **settings) for x in (None, 0.15))
    assert free.summary()["peak_margin"] > 0.3
    used = (capped.margin / capped.equity)[:-1]  # the last bar is not traded
    assert 0.149 < used.max() <= 0.15 + 1e-9
    first = free.positions.any(axis=1).idxmax()
    ratios = (capped.positions / free.positions).loc[first].dropna()
    np.testing.assert_allclose(ratios, ratios.iloc[0], rtol=0.02)
    in_cerebro = listed(max_margin=0.15, engine="cerebro", **settings)
    pd.testing.assert_series_equal(in_cerebro.margin, capped.margin)
    assert ["margin" in x.summary()["left_out"] for x in (free, capped)] == [True, False]
    pd.testing.assert_frame_equal(capped.ladder[:2], free.ladder[:2])  # the rungs on the series


def test_on_shares_it_is_a_cap_on_leverage_twice_as_high():
    for rule in ("jurek_yang", "zscore"):
        capped = shares(max_leverage=3, max_margin=0.4, rule=rule)
        np.testing.assert_allclose(capped.equity, shares(max_leverage=0.8, rule=rule).equity)
    assert "margin" not in capped.summary()["left_out"]
    fixed = SHARES | {"max_leverage": 3, "costs": [10], "jobs": 1}
    grid = {"max_margin": [0.4, 0.6]}
    table = heard(lambda: run_sweep(planted_pair(days=200), grid=grid, **fixed))[0].table
    expected = [shares(max_leverage=x).summary()["sharpe"] for x in (0.8, 1.2)]
    assert table["sharpe"].tolist() == pytest.approx(expected)


def test_a_cap_on_a_series_that_has_no_margin_is_refused_or_named():
    with pytest.raises(SettingsError, match="has no margin"):
        shares(tradable=False, max_margin=1)
    result = backtest(contracts_of(ROWS).panel(), max_margin=1, engine="arrays", **PAIR)
    assert any("has no margin" in x for x in result.summary()["alerts"])


def test_the_ticket_gives_its_margin_premium_cost_and_greeks(capsys):
    settings = PAIR | {"commission": 0.5, "spread_share": 0.5, "hedge_cost": 2, "max_leverage": 3}
    now = order_ticket(listed(until(QUIET), kelly=1, **settings), 1e6, [])
    orders = pd.DataFrame(now["orders"]).astype({"expiry": "datetime64[us]"})
    mids, prices = quotes_on(ROWS, QUIET)
    options, hedges = orders.query("kind != 'shares'"), orders.query("kind == 'shares'")
    spreads = (options["ask"] - options["bid"]) / 2 * 100
    cost = options["quantity"].abs() @ (0.5 + spreads / 2)
    cost += hedges["quantity"].abs() @ prices[hedges["asset"]].to_numpy() * 2e-4
    premium = (
        options["quantity"] @ mids[list(options[KEYS].itertuples(index=False))].to_numpy() * 100
    )
    margin = regulation_t(orders, mids, prices)
    assert [now[x] for x in ("margin", "net_premium", "expected_cost")] == pytest.approx(
        [margin, premium, cost], rel=1e-6
    )
    greeks = by_differences(orders, mids, prices, QUIET, later=1)
    np.testing.assert_allclose(list(now["greeks"].values()), greeks, rtol=2e-3, atol=20)
    assert f"needs about {margin:,.0f} of margin, and is worth 1,000,000" in now["alerts"][0]

    text = printed(now, capsys)
    assert f"cost about {cost:,.2f}" in text
    assert f"{'pay' if premium > 0 else 'bring in'} {abs(premium):,.0f} of premium" in text
    assert f"vega is {now['greeks']['vega']:+,.0f} a point" in text
    assert f"{margin:,.0f} of margin, which is {margin / 1e6:.0%} of the account" in text
    first = options.query("asset == 'SIM001'")
    assert f" {first['quantity'] @ first['vega']:+,.2f} " in text  # its vega, in money a point

    fits = order_ticket(listed(until(QUIET), kelly=1, max_margin=0.8, **settings), 1e6, [])
    assert fits["margin"] == pytest.approx(8e5, rel=0.02)
    assert not any("cannot carry" in x for x in fits["alerts"])


def test_a_ticket_in_shares_has_them_too():
    now = order_ticket(shares(commission=3, spread=0.01), 1e6, {"A0": 100.0})
    rows = pd.DataFrame(now["positions"])
    assert now["margin"] == pytest.approx(rows["contracts"].abs() @ rows["price"] / 2)
    assert now["expected_cost"] == pytest.approx(
        rows["order"].abs() @ (rows["price"] * 3e-4 + 0.01)
    )
