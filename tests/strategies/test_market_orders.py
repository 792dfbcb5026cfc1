"""On any broker that backtrader can simulate, equity is what the fills add up to."""

import json
import pickle
from itertools import product

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev import BrokerError
from meanrev.analyzers import SharpeVsCost, save_results
from meanrev.strategies import BasketStrategy, PerContractCommission, backtest, rerun_at_costs
from tests.markets import Crossover, sharpe
from tests.marks import PICKLES_A_CEREBRO
from tests.stand_ins import (
    CASH,
    FIXED,
    OWN,
    PERCENT,
    START,
    PerShare,
    TaxOnSales,
    build,
    candles,
    close_only,
    finish,
    heard,
    holes,
    mixed_stamps,
    opens_of,
    steady,
    trio,
    unhedged,
)

PANEL = trio()


def futures(**params):
    return bt.CommInfoBase(commission=0.1, commtype=FIXED, mult=10, **params)


def slipping(data, *args, broker=None, **settings):
    broker = bt.brokers.BackBroker(**(broker or {}))
    broker.set_slippage_fixed(0.02)
    return build(data, *args, broker=broker, **settings)


# The scheme, what is done to the broker, and words of the one warning.
SETUPS = {
    "percentage slippage": (None, lambda x: x.set_slippage_perc(1e-3), "slippage"),
    "fixed slippage": (None, lambda x: x.set_slippage_fixed(0.02), "slippage"),
    "minimum fee and cap": (PerShare, None, "minimum fee"),
    "tax on sales": (TaxOnSales, None, "tax on sales"),
    "automargin": (lambda: futures(automargin=1.0), None, "automargin"),
    "levered futures": (lambda: futures(margin=40, leverage=2), None, "leverage"),
    "shares with a multiplier": (lambda: futures(stocklike=True), None, "mult=10"),
    "interest": (lambda: PerContractCommission(commission=0.01, interest=0.1), None, "interest"),
    "filler": (None, lambda x: x.set_filler(lambda o, *_: abs(o.executed.remsize)), "filler"),
}


@pytest.mark.parametrize("feeds", [None, candles], ids=["flat", "candles"])
@pytest.mark.parametrize("setup", SETUPS)
def test_equity_is_the_sum_over_the_fills(setup, feeds):
    make_scheme, prepare, words = SETUPS[setup]
    scheme = make_scheme() if make_scheme else PerContractCommission(commission=0.01)

    def make(cost=None):
        cerebro = build(feeds(PANEL) if feeds else PANEL, scheme, max_leverage=0.6)
        if prepare:
            prepare(cerebro.broker)
        return cerebro

    cerebro, mult = make(), scheme.p.mult
    own = scheme.p.commission
    for unit, cost in (("contract", 0.03), ("bp", 4), ("broker", own)) if not feeds else ():
        cerebro.addanalyzer(SharpeVsCost, costs=[cost], unit=unit, _name=unit)
    (strategy,), said = heard(cerebro.run)
    result, tally = strategy.result(costs=[0.03], unit="contract"), strategy.analyzers.tally
    (warning,) = said
    assert words in warning
    assert "fill later" in warning
    assert result.execution == "market"

    fills, equity, held = tally.fills, tally.equity(PANEL, mult), tally.positions(PANEL)
    assert len(fills) > 60
    assert tally.most_working == 1
    assert result.shortfalls.empty
    np.testing.assert_allclose(result.equity, equity, rtol=1e-9)
    np.testing.assert_allclose(result.positions, held, atol=1e-7)
    np.testing.assert_allclose(result.returns, equity.pct_change()[START + 1 :], atol=1e-10)
    for found, amounts in ((result.net_exposure, held), (result.leverage, held.abs())):
        expected = (amounts * PANEL).sum(axis=1) * mult / equity
        np.testing.assert_allclose(found, expected[START:], atol=1e-9)

    def paying(fees):
        interest = fills.fee - 0.01 * fills["size"].abs() if setup == "interest" else 0.0
        return pytest.approx(sharpe(tally.equity(PANEL, mult, fees + interest)[START:]), abs=1e-7)

    assert result.curve["sharpe"][0.03] == paying(0.03 * fills["size"].abs())
    assert result.curve.attrs["trades_held_fixed"]
    assert "rerun_at_costs" in result.curve.attrs["note"]
    as_run = pytest.approx(sharpe(equity[START:]), abs=1e-7)
    if feeds:
        table, _ = heard(lambda: rerun_at_costs(make, [own], jobs=1))
        assert table["sharpe"][own] == as_run
        return
    found = strategy.analyzers
    assert found.contract.get_analysis()["sharpe"] == [paying(0.03 * fills["size"].abs())]
    assert found.bp.get_analysis()["sharpe"] == [
        paying(4e-4 * mult * fills["size"].abs() * fills.price)
    ]
    assert found.broker.get_analysis()["sharpe"] == [as_run]
    summary = result.summary()
    assert summary["sharpe"] == as_run
    assert words in summary["why_market"]
    assert summary["mean_net_exposure"] == pytest.approx(result.net_exposure.mean())


def test_futures_with_margin_and_a_multiplier_still_fill_at_the_close():
    result, tally, said = finish(build(PANEL, futures(margin=40)))
    assert (result.execution, said) == ("close", [])
    np.testing.assert_allclose(result.equity, tally.equity(PANEL, 10), rtol=1e-9)


MODES = {
    "default": ({}, {}),
    "no preload": ({"preload": False}, {}),
    "no runonce": ({"runonce": False}, {}),
    "cheat on close": ({}, {"coc": True}),
    "cheat on open": ({"cheat_on_open": True}, {"coo": True}),
}


@pytest.mark.parametrize(
    ("kind", "mode"),
    [
        *product(["candles", "close only"], MODES),
        *product(["flat", "mixed stamps"], ["no preload", "cheat on open"]),
    ],
)
def test_each_fill_is_at_its_own_bars_open_and_pays_the_slippage(kind, mode, tmp_path):
    panel, (options, broker) = holes(PANEL), MODES[mode]
    data = {
        "flat": lambda: panel,
        "candles": lambda: candles(panel),
        "close only": lambda: close_only(panel),
        "mixed stamps": lambda: mixed_stamps(panel, tmp_path),
    }[kind]()
    result, tally, said = finish(slipping(data, broker=broker, options=options))
    fills, opens = tally.fills, opens_of(panel) if kind == "candles" else panel
    quoted = [opens.at[row.date, row.asset] for row in fills.itertuples()]
    np.testing.assert_allclose(fills.price, quoted + 0.02 * np.sign(fills["size"]), rtol=1e-12)
    np.testing.assert_allclose(result.equity, tally.equity(panel), rtol=1e-9)
    assert (tally.most_working, tally.count("Margin"), len(said)) == (1, 0, 2)
    # Only a bar on which a leg had no price leaves the basket unhedged.
    assert unhedged(result.positions) == [24, 30, 40]
    assert result.shortfalls["date"].tolist() == list(panel.index[[24, 30, 40]])


def test_slippage_is_paid_on_a_flat_feed_beside_candles():
    data = [*candles(PANEL[["A0", "A1"]]), *close_only(PANEL[["A2"]])]
    _, tally, said = finish(slipping(data, execution="market"))
    fills = tally.fills.query("asset == 'A2'")
    np.testing.assert_allclose(
        fills.price, PANEL["A2"][fills.date] + 0.02 * np.sign(fills["size"].values)
    )
    assert not said


def test_slippage_that_the_broker_leaves_out_is_named():
    broker = bt.brokers.BackBroker(slip_perc=0.01)
    (warning,) = finish(build(PANEL, broker=broker, execution="market"))[2]
    assert "slip_open=True" in warning


def test_market_orders_under_cheat_on_close_are_the_run_at_the_close():
    panel, broker = holes(PANEL), bt.brokers.BackBroker(coc=True)
    settings = {"band": 0.5, "borrow_rate": 0.2}
    found = finish(build(panel, broker=broker, execution="market", **settings))[0]
    expected = finish(build(panel, **settings))[0]
    np.testing.assert_allclose(found.equity, expected.equity, rtol=1e-9)
    np.testing.assert_allclose(found.positions, expected.positions, atol=1e-6)


def test_borrow_is_on_last_nights_position_whatever_the_stamps(tmp_path):
    data = mixed_stamps(PANEL, tmp_path)
    result, tally, _ = finish(build(data, execution="market", borrow_rate=0.5))
    short = (-tally.positions(PANEL).clip(upper=0) * PANEL).sum(axis=1)
    borrow = (short.shift() * 0.5 * PANEL.index.to_series().diff().dt.days / 365).fillna(0)
    tally.accrued = {}
    expected = tally.equity(PANEL, fees=0.01 * tally.fills["size"].abs()) - borrow.cumsum()
    np.testing.assert_allclose(result.equity, expected, rtol=1e-9)


def test_the_delayed_curve_fills_each_order_a_bar_later():
    result, tally, _ = finish(slipping(PANEL))
    after = dict(zip(PANEL.index, PANEL.index[1:], strict=False))
    moved = [
        (after[date], name, size, PANEL.at[after[date], name], 0.0)
        for date, name, size, *_ in tally.rows
        if date in after
    ]
    # The slippage stays on the bar where it was paid.
    slippage = [(date, name, 0.0, 0.0, 0.02 * abs(size)) for date, name, size, *_ in tally.rows]
    tally.rows = moved + slippage
    expected = sharpe(tally.equity(PANEL)[START:])
    assert result.delayed_curve["sharpe"][0] == pytest.approx(expected, abs=1e-9)


def test_what_is_saved_says_how_orders_were_filled(tmp_path):
    panel = holes(PANEL)
    result, tally, _ = finish(slipping(panel))
    save_results(result, tmp_path)
    (summary,) = json.loads((tmp_path / "summary.json").read_text())["results"]
    assert (summary["execution"], summary["shortfalls"]) == ("market", 3)
    assert pd.read_csv(tmp_path / "shortfalls.csv")["asset"].tolist() == ["A0", "A1", "A2"]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "equity.csv")["equity"], tally.equity(panel))
    assert "market orders were used. The broker has slippage" in (
        tmp_path / "report.html"
    ).read_text(encoding="utf-8")


LONG_ONLY = {"weights": {"A0": 1, "A1": 1}, "rule": lambda values: np.ones(1)}


@pytest.mark.parametrize("feeds", [None, candles], ids=["flat", "candles"])
@pytest.mark.parametrize("lot", [None, 100])
def test_a_cash_account_is_left_room_for_its_fees(feeds, lot):
    scheme = bt.CommissionInfo(commission=0.002)
    data = feeds(PANEL) if feeds else PANEL
    result, tally, said = finish(build(data, scheme, lot=lot, **LONG_ONLY))
    assert tally.count("Margin") == 0
    assert len(said) <= 1
    assert lot or "lacks the cash" in said[0]
    assert result.leverage[2:].between(0.85, 1).all()
    np.testing.assert_allclose(result.equity, tally.equity(PANEL), rtol=1e-9)


def test_a_book_that_the_margin_cannot_carry_is_scaled_whole():
    result, tally, said = finish(build(PANEL, futures(margin=4000), rule=steady))
    assert (tally.count("Margin"), unhedged(result.positions), len(said)) == (0, [], 2)
    assert set(result.shortfalls["reason"]) == {"scaled to the cash"}
    np.testing.assert_allclose(result.equity, tally.equity(PANEL, 10), rtol=1e-9)


def test_cash_that_is_lacking_only_after_the_last_close_changes_nothing():
    settings = LONG_ONLY | {"rule": lambda values: np.ones(1) * (len(values) > 20)}
    scheme, options = bt.CommissionInfo(commission=0.002), {"preload": False}
    assert finish(build(PANEL[:21], scheme, options=options, **settings))[0].execution == "close"


@pytest.mark.parametrize("how", ["add_cash", "set_cash"])
def test_deposits_are_traded_and_are_not_returns(how):
    flows = pd.Series({10: 5e4, 25: 1e5, 35: -1.2e5})

    class Saver(BasketStrategy):
        def next(self):
            super().next()
            if amount := flows.get(len(self), 0):
                getattr(self.broker, how)(amount + self.broker.getcash() * (how == "set_cash"))

    result, tally, (warning,) = finish(build(PANEL, strategy=Saver, rule=steady))
    assert "paid in or out" in warning
    paid = flows.reindex(range(len(PANEL)), fill_value=0).to_numpy()
    equity = tally.equity(PANEL) + paid.cumsum()
    np.testing.assert_allclose(result.equity, equity, rtol=1e-9)
    weighted = (equity / (equity.shift() + paid) - 1)[START + 1 :]
    np.testing.assert_allclose(result.returns, weighted, atol=1e-12)
    assert result.summary()["total_return"] == pytest.approx((1 + weighted).prod() - 1)
    np.testing.assert_allclose(result.positions["A0"][START + 1 :], 0.005 * equity[START:-1])


def test_value_that_the_fills_do_not_explain_is_warned_of():
    class Dividend(BasketStrategy):
        def next(self):
            super().next()
            self.broker.cash += 500 * (len(self) == 30)

    result, tally, (warning,) = finish(build(PANEL, strategy=Dividend, execution="market"))
    assert (
        f"On {PANEL.index[30]:%Y-%m-%d} the broker's value is {result.equity.iloc[30]:.2f}"
        in warning
    )
    assert result.equity.iloc[-1] == pytest.approx(tally.equity(PANEL).iloc[-1] + 500)


def test_a_fund_history_is_refused():
    cerebro = build(PANEL)
    cerebro.set_fund_history([[date.date(), 100.0, CASH] for date in PANEL.index])
    with pytest.raises(BrokerError, match="set_fund_history"):
        cerebro.run()


@pytest.mark.parametrize("execution", ["auto", "market"])
@pytest.mark.parametrize("when", ["before", "after", "instead"])
def test_a_stop_loss_ends_flat_wherever_it_is_called(when, execution):
    class StopLoss(BasketStrategy):
        def next(self):
            stopped = len(self) == 30
            if not stopped or when == "after":
                super().next()
            for feed in [*self.datas, *self.datas] * stopped:
                self.close(feed)
            if stopped and when == "before":
                super().next()

    cerebro = build(close_only(PANEL), strategy=StopLoss, execution=execution)
    result, tally, said = finish(cerebro)
    assert len(said) == (execution == "auto")
    np.testing.assert_allclose(result.equity, tally.equity(PANEL), rtol=1e-9)
    np.testing.assert_allclose(result.positions.iloc[30], 0, atol=1e-9)
    assert result.positions.iloc[[29, 31]].abs().min(axis=None) > 1
    assert not unhedged(result.positions)


def test_a_resting_stop_neither_blocks_its_leg_nor_escapes_slippage():
    level = PANEL["A1"][25:].min() + 1e-6
    hit = int(PANEL["A1"][25:].argmin()) + 25

    class Guarded(BasketStrategy):
        def next(self):
            super().next()
            if len(self) == 25:
                self.sell(self.data1, 7, exectype=bt.Order.Stop, price=level)

    result, tally, _ = finish(slipping(PANEL, strategy=Guarded))
    np.testing.assert_allclose(result.equity, tally.equity(PANEL), rtol=1e-9)
    assert unhedged(result.positions) == [hit]
    assert tally.fills.query("size == -7").price.item() == pytest.approx(level - 0.02)


def test_orders_sent_in_start_are_the_strategys_own():
    class Early(BasketStrategy):
        def start(self):
            self.buy(self.data0, 50, exectype=bt.Order.Limit, price=100.0)
            self.buy(self.data1, 50)  # stamped with the last bar, so it never fills

    result, tally, _ = finish(build(PANEL, futures(automargin=1.0), Early, max_leverage=0.6))
    assert result.positions["A0"].iloc[0] == 50
    np.testing.assert_allclose(result.equity, tally.equity(PANEL, 10), rtol=1e-9)
    assert unhedged(result.positions) == list(range(START + 1))


def test_a_subclass_may_cheat_on_open():
    class AtOpen(BasketStrategy):
        def next_open(self):
            if len(self.data0) == 5:
                self.buy(self.data0, 10)

    options = {"cheat_on_open": True}
    result, tally, _ = finish(build(candles(PANEL), strategy=AtOpen, options=options))
    assert tally.rows[0][:4] == (PANEL.index[4], "A0", 10, opens_of(PANEL)["A0"].iloc[4])
    np.testing.assert_allclose(result.equity, tally.equity(PANEL), rtol=1e-9)


def test_strategies_that_share_a_broker_are_as_they_would_be_alone():
    other = trio(seed=1).add_prefix("B")
    weights = {f"B{name}": x for name, x in OWN["weights"].items()}
    panel = pd.concat([PANEL, other, PANEL["A0"].rename("C")], axis=1)
    cerebro = slipping(panel, universe=list(PANEL))
    cerebro.addstrategy(BasketStrategy, **OWN | {"weights": weights, "universe": list(other)})
    cerebro.addstrategy(Crossover, feed=6, size=10)
    (first, second, third), _ = heard(cerebro.run)
    for one, alone in ((first, slipping(PANEL)), (second, slipping(other, weights=weights))):
        np.testing.assert_allclose(one.result([0]).equity, finish(alone)[0].equity, rtol=1e-9)
    assert set(third.analyzers.tally.fills.price) <= set(PANEL["A0"])  # as backtrader fills it
    assert not {"next", "_try_exec"} & set(vars(cerebro.broker))


def test_a_shared_feed_is_an_error_with_market_orders_too():
    cerebro = build(PANEL, execution="market")
    cerebro.addstrategy(Crossover)
    with pytest.raises(BrokerError, match=r"A0.*universe="):
        cerebro.run()


@PICKLES_A_CEREBRO
@pytest.mark.parametrize("optreturn", [True, False])
def test_an_optimisation_survives_pickling(optreturn):
    cerebro = slipping(PANEL, options={"optreturn": optreturn, "maxcpus": 1})
    cerebro.strats.clear()
    cerebro.analyzers.clear()
    fixed = {name: [value] for name, value in OWN.items()}
    cerebro.optstrategy(BasketStrategy, band=[0, 2], execution="market", **fixed)
    cerebro.addanalyzer(SharpeVsCost, costs=[0.01], _name="costs")
    runs = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(cerebro)).run()))
    alone = finish(slipping(PANEL, band=2))[1].equity(PANEL)
    found = runs[1][0].analyzers.costs.get_analysis()["sharpe"]
    assert found == [pytest.approx(sharpe(alone[START:]))]


@pytest.mark.parametrize("own_cerebro", [True, False])
def test_a_blackout_is_left_before_its_close(own_cerebro):
    panel = PANEL.drop(PANEL.index[36])  # a holiday, whose mark falls to the bar before
    marks = pd.DataFrame({"date": PANEL.index[[25, 36, 44]], "ticker": "A1"})

    def run(bars):
        settings = {"blackout": marks, "execution": "market", "rule": steady}
        if own_cerebro:
            return finish(build(panel[:bars], **settings))[0]
        return backtest(panel[:bars], commission=0.01, costs=[0], **OWN, **settings)

    held = run(None).positions
    flat = held.index[START + 1 :][(held[START + 1 :] == 0).all(axis=1)]
    assert list(flat) == list(PANEL.index[[25, 35, 44]])
    for bars in (25, 26):
        np.testing.assert_allclose(run(bars).targets, held.iloc[bars], atol=1e-9)


def test_a_percentage_scheme_is_priced_in_basis_points_by_default():
    scheme = bt.CommInfoBase(commission=0.05, commtype=PERCENT, stocklike=True)
    result = finish(slipping(PANEL, scheme, max_leverage=0.5))[0]
    assert (result.commission, result.summary()["cost_bp"]) == (5, pytest.approx(5))
