"""rule="zscore": entries, exits, and trades that outlast a refit."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev import SettingsError, backtest, run_study, run_sweep
from meanrev.analyzers import BasketObserver
from meanrev.feeds import simulate_contracts
from meanrev.strategies import BasketStrategy
from meanrev.strategies.runner import next_orders
from tests.markets import ar1, cerebro_over, dated, identity, market, planted_pair, ragged
from tests.stand_ins import heard

PAIR = {"A0": 1, "A1": -1}
RULE = {"rule": "zscore", "in_sample": 60, "out_of_sample": 20}
CASH, FEE = 100_000, 0.0005


def slow_pair(seed=0, days=400):
    """Its trades often last longer than the bars between refits."""
    rng = np.random.default_rng(seed)
    walk = 60 * np.exp(rng.normal(0, 0.01, days).cumsum())
    return dated(np.column_stack([walk + ar1(0.93, 0.4, days, rng), walk]))


def quietly(*args, **settings):
    return heard(lambda: backtest(*args, **RULE | {"engine": "arrays"} | settings))[0]


class PlainPairs(bt.Strategy):
    """A pairs strategy as anyone would write it, with nothing of meanrev's."""

    params = (("entry", 2), ("exit", 0), ("stop", np.inf), ("hold", np.inf), ("lot", None))

    def start(self):
        self.spreads, self.side, self.resting, self.orders, self.values = [], 0, False, [], []

    def next(self):
        a, b = (feed.close[0] for feed in self.datas)
        self.spreads.append(a - b)
        self.values.append(self.broker.getvalue())
        bar = len(self) - 1
        if bar < 59 or bar == self.data.buflen() - 1:
            return
        if (bar - 59) % 20 == 0:
            self.fit = np.mean(self.spreads[-60:]), np.std(self.spreads[-60:], ddof=1)
        z = (a - b - self.fit[0]) / self.fit[1]
        if self.side:
            own = (a - b - self.traded_fit[0]) / self.traded_fit[1]
            back = self.side * own >= -self.p.exit
            if back or abs(own) > self.p.stop or bar - self.entered >= self.p.hold:
                self.send(-self.size)
                self.side, self.resting = 0, not back and abs(z) >= self.p.entry
        elif abs(z) < self.p.entry:
            self.resting = False
        elif abs(z) > self.p.stop:
            self.resting = True
        elif not self.resting:
            self.side, self.entered, self.traded_fit = -np.sign(z), bar, self.fit
            size = self.broker.getvalue() / (a + b)
            self.size = self.side * (int(size) if self.p.lot else size)
            self.send(self.size)

    def send(self, size):
        for feed, amount in zip(self.datas, (size, -size), strict=True):
            (self.buy if amount > 0 else self.sell)(feed, abs(amount))
            self.orders.append((feed.datetime.datetime(), feed._name, amount))


def at_the_close(panel, strategy, **params):
    cerebro = cerebro_over(panel)
    cerebro.broker = bt.brokers.BackBroker(cash=CASH, coc=True, checksubmit=False)
    cerebro.broker.setcommission(commission=FEE)
    cerebro.addstrategy(strategy, **params)
    return cerebro.run()[0]


THRESHOLDS = {
    "defaults": ({}, {}),
    "early exit": ({"z_entry": 1.5, "z_exit": 0.5}, {"entry": 1.5, "exit": 0.5}),
    "stop": ({"z_entry": 1.2, "z_stop": 2.2}, {"entry": 1.2, "stop": 2.2}),
    "time stop": ({"z_entry": 1, "max_hold": 7}, {"entry": 1, "hold": 7}),
    "whole shares": ({"z_entry": 1.5, "lot": 1}, {"entry": 1.5, "lot": 1}),
}


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("ours", "theirs"), THRESHOLDS.values(), ids=THRESHOLDS)
def test_orders_and_equity_are_those_of_a_plain_pairs_strategy(ours, theirs, seed):
    panel, settings = slow_pair(seed), RULE | ours | {"weights": PAIR}
    plain = at_the_close(panel, PlainPairs, **theirs)
    dates, assets, sizes = zip(*plain.orders, strict=True)
    assert len(sizes) >= 12
    priced = settings | {"unit": "bp", "commission": FEE * 1e4}
    for result in (
        quietly(panel, **priced),
        quietly(panel, engine="cerebro", **priced),
        at_the_close(panel, BasketStrategy, **settings).result(),
        at_the_close(panel, BasketStrategy, execution="market", **settings).result(),
    ):
        trades = result.trades.sort_values(["date", "asset"])
        assert (trades["date"].tolist(), trades["asset"].tolist()) == (list(dates), list(assets))
        np.testing.assert_allclose(trades["quantity"], sizes, rtol=1e-9)
        np.testing.assert_allclose(result.equity, plain.values, rtol=1e-9)


def scripted(*scores):
    """A pair whose z is this on the bars after a window, which is the only one."""
    window = np.resize([1.0, 1, 1, -1, -1, -1], 60) * np.sqrt(59 / 60)
    spread = np.concatenate([window, scores, scores[-1:]])
    common = 100 + 20 * np.sin(np.arange(len(spread)) / 5)
    return dated(np.column_stack([common + spread, common]))


def sides(scores, **settings):
    result = quietly(scripted(*scores), weights=PAIR, out_of_sample=1000, **settings)
    return np.sign(result.positions["A0"]).iloc[60:-1].astype(int).tolist()


@pytest.mark.parametrize(
    ("scores", "settings", "expected"),
    [
        ([1.9, 2.1, 0.1, -0.1, -2.1, -9, 0.1], {}, [0, -1, -1, 0, 1, 1, 0]),
        ([2.1, -2.1, -2.1], {}, [-1, 0, 1]),
        ([2.1, 0.6, 0.4, 1], {"z_exit": 0.5}, [-1, -1, 0, 0]),
        ([2.1, 3.1, 2.5, 1.9, 2.5], {"z_stop": 3}, [-1, 0, 0, 0, -1]),
        ([3.1, 2.5, 1, -2.5], {"z_stop": 3}, [0, 0, 0, 1]),
        ([2.1, 2.1, 2.1, 2.1, 1, 2.1], {"max_hold": 2}, [-1, -1, 0, 0, 0, -1]),
        ([2.1, 1, -1, 0], {"delay": 1}, [0, -1, -1, 0]),
    ],
)
def test_entries_and_exits(scores, settings, expected):
    assert sides(scores, **settings) == expected


def test_after_a_blackout_it_enters_again_only_if_z_is_still_beyond_the_entry():
    scores = [2.1, 2.1, 2.1, 1.0, 1.0, 2.1]
    dates = scripted(*scores).index
    marks = pd.DataFrame({"date": dates[[61, 63]], "ticker": "A1"})
    assert sides(scores, blackout=marks) == [-1, 0, -1, 0, 0, -1]


@pytest.mark.parametrize(("cap", "gross"), [(None, 1), (0.5, 0.5), (3, 3)])
def test_a_trade_opens_with_its_share_of_wealth_times_the_leverage(cap, gross):
    panel = pd.concat([slow_pair(0), slow_pair(1).add_prefix("B")], axis=1)
    result = quietly(panel, weights=[PAIR, {"BA0": 1, "BA1": -1}], max_leverage=cap)
    value = (result.positions * panel).abs()[["A0", "A1"]].sum(axis=1) / result.equity
    entries = result.round_trips.query("basket == 0")["entry_date"]
    assert len(entries) > 3
    np.testing.assert_allclose(value[entries], gross / 2)


BOOKS = {
    "pools": {"baskets": 3, "pool_size": (3, 4), "min_variance": 0},
    "anchored": {"book": "anchored"},
    "factor": {"book": "factor"},
    "lots": {"baskets": 3, "pool_size": (3, 4), "lot": 100, "delay": 1},
    "band": {"preset": "robust"},
}


@pytest.mark.parametrize("settings", BOOKS.values(), ids=BOOKS)
def test_shares_change_only_as_a_trade_opens_or_closes(settings):
    result = quietly(market(8, 260), z_entry=1.5, **settings)
    trips, refits = result.round_trips, result.refits["date"].unique()
    assert set(result.trades["date"]) <= {*trips["entry_date"], *trips["exit_date"]}
    assert set(trips["reason"]) <= {"mean", "open"}
    spans = refits.searchsorted(trips["exit_date"]) - refits.searchsorted(trips["entry_date"])
    assert spans.max() > 1
    places = result.refits.groupby("date").size().max()
    held = [
        ((trips["entry_date"] <= x) & (x < trips["exit_date"])).sum() for x in result.equity.index
    ]
    assert 1 < max(held) <= places


def test_an_open_trade_holds_up_the_new_basket_that_is_like_it():
    """Whatever their order in the refit, the same pair is never held twice."""
    panel = pd.concat([slow_pair(seed).add_prefix(f"P{seed}") for seed in range(3)], axis=1)
    sectors = {name: name[:2] for name in panel}
    result = quietly(panel, sectors, baskets=3, pool_size=2, min_variance=0, z_entry=1)
    trips = result.round_trips
    assert (trips.groupby("legs")["basket"].nunique() > 1).any()
    for _, own in trips.groupby("legs"):
        assert (own["entry_date"].to_numpy()[1:] > own["exit_date"].to_numpy()[:-1]).all()


def test_trades_never_open_with_more_than_the_whole_wealth_between_them():
    """The second pair is listed late, while the first is held with all of it."""
    panel = scripted(*[2.5] * 100, -0.5, 0, 0)
    late = planted_pair(days=len(panel)).add_prefix("B").iloc[60:]
    both = [PAIR, {"BA0": 1, "BA1": -1}]
    trips = quietly(panel.join(late), weights=both, z_entry=0.5, in_sample=59).round_trips
    first = trips.query("bars > 90").iloc[0]
    later = trips[trips["entry_date"] > first["entry_date"]]
    assert (later["entry_date"] >= first["exit_date"]).all()
    assert len(quietly(late, weights=both[1], z_entry=0.5, in_sample=59).round_trips) > 3


def test_a_trade_in_a_delisted_asset_gives_up_its_place():
    panel = pd.concat([scripted(*[2.5] * 140), planted_pair(days=201).add_prefix("B")], axis=1)
    panel.iloc[70:, 0], panel.iloc[:20, 2:] = np.nan, np.nan
    sectors = {name: name[0] for name in panel}
    result = quietly(panel, sectors, pool_size=2, criterion="pca", max_stale=5, z_entry=0.5)
    first = result.round_trips.query("reason == 'stale'").iloc[0]
    assert first["exit_date"] == panel.index[74]
    assert result.positions["BA0"].iloc[80:].any()


@pytest.mark.parametrize("settings", [*BOOKS.values(), {"z_stop": 2, "max_hold": 9}])
def test_engines_agree_through_gaps_and_the_future_changes_no_past_position(settings):
    panel, settings = ragged(), {"z_entry": 1.2, "commission": 0.001, "max_stale": 8} | settings
    result = quietly(panel, **settings)
    np.testing.assert_allclose(result.equity, identity(panel, result.positions, CASH, 0.001))
    in_cerebro = quietly(panel, engine="cerebro", **settings)
    np.testing.assert_allclose(in_cerebro.positions, result.positions, rtol=1e-8, atol=1e-6)
    pd.testing.assert_frame_equal(in_cerebro.round_trips, result.round_trips, atol=1e-6)
    changed = panel.copy()
    changed.iloc[141:] *= np.random.default_rng(0).uniform(0.7, 1.3, changed.iloc[141:].shape)
    other = quietly(changed, **settings).positions
    np.testing.assert_allclose(other.iloc[:141], result.positions.iloc[:141], rtol=1e-9)
    assert result.positions.iloc[:141].any(axis=None)


def test_each_cost_and_each_row_of_a_sweep_is_its_own_backtest():
    panel, grid = ragged(), {"z_entry": [1, 2], "max_leverage": [1, 2], "max_stale": [3, 21]}
    fixed = {"pool_size": (4, 5), "baskets": 2, "costs": [0, 0.002]}
    table = heard(lambda: run_sweep(panel, grid=grid, jobs=1, **RULE | fixed))[0].table
    for row in table.query("cost > 0").to_dict("records"):
        one = quietly(panel, **fixed, **{name: row[name] for name in grid}, commission=0.002)
        assert row["sharpe"] == pytest.approx(one.summary()["sharpe"], rel=1e-9)
        assert one.curve["sharpe"][0.002] == pytest.approx(row["sharpe"], rel=1e-9)


def test_straddles_are_traded_only_to_open_to_close_and_to_roll():
    contracts = simulate_contracts(assets=3, days=200)
    settings = {"weights": {"SIM001": 1, "SIM002": -1}, "unit": "option", "z_entry": 1, "lot": 1}
    result = quietly(contracts, cash=1e6, **settings)
    options = result.trades.query("kind != 'shares' and reason != 'roll'")
    trips = result.round_trips
    assert len(trips) > 2
    assert set(options["date"]) <= {*trips["entry_date"], *trips["exit_date"]}
    in_cerebro = quietly(contracts, cash=1e6, engine="cerebro", **settings)
    np.testing.assert_allclose(in_cerebro.equity, result.equity)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"z_exit": 2}, "z_exit=2 must be below z_entry=2"),
        ({"z_stop": 1}, "z_stop=1 must be above z_entry=2"),
        ({"z_entry": -2}, "z_entry"),
        ({"max_hold": 0}, "max_hold"),
        ({"risk_aversion": 2}, "risk_aversion needs"),
    ],
)
def test_thresholds_out_of_order_are_refused(settings, message):
    with pytest.raises(SettingsError, match=message):
        quietly(slow_pair(), **settings)


def test_a_study_refuses_it():
    with pytest.raises(SettingsError, match="outlast"):
        run_study(market(), **RULE)


def test_a_threshold_that_is_never_reached_is_named():
    said = heard(lambda: backtest(slow_pair(), weights=PAIR, z_entry=50, engine="arrays", **RULE))[
        1
    ]
    assert any("Lower z_entry" in one for one in said)


def ticket_for(panel, wealth, holdings, **settings):
    now, _ = heard(lambda: next_orders(panel, None, wealth, holdings, **RULE | settings))[0]
    return pd.DataFrame(now["positions"]).set_index("asset").reindex(panel.columns).fillna(0.0)


def chained(days=200):
    """Two pairs that share a leg."""
    panel = slow_pair(0, days)
    return panel.assign(A2=panel["A1"] + slow_pair(1, days).eval("A0 - A1"))


CHAINED = {"weights": [PAIR, {"A1": 1, "A2": -1}], "z_entry": 1.2, "delay": 1, "commission": 0}


@pytest.mark.parametrize("lot", [None, 1])
def test_following_the_ticket_each_day_trades_when_the_backtest_does(lot):
    """The user rounds each order, and fills at the next close."""
    panel, held, cash, traded = chained(150), pd.Series(0.0, ["A0", "A1", "A2"]), CASH, []
    whole = quietly(panel, lot=lot, **CHAINED).positions
    for day in range(62, len(panel) - 1):
        if day == 62:
            held, cash = whole.iloc[61].round(), CASH - whole.iloc[61].round() @ panel.iloc[61]
        wealth = cash + held @ panel.iloc[day - 1]
        orders = ticket_for(panel.iloc[:day], wealth, dict(held), lot=lot, **CHAINED)["order"]
        traded.append((orders != 0).tolist())
        held, cash = held + orders.round(), cash - orders.round() @ panel.iloc[day]
        np.testing.assert_allclose(held, whole.iloc[day], atol=0.04 * whole.abs().max(axis=None))
    assert traded == (whole.diff().iloc[62:-1] != 0).to_numpy().tolist()
    assert np.any(traded, axis=1).sum() > 6


@pytest.mark.parametrize(
    ("z", "held", "expected"),
    [
        (2.5, (0, 0), (-1, 1)),  # it is still beyond the entry
        (1.0, (0, 0), (0, 0)),  # it is not
        (1.0, (-0.7, 0.7), (-0.7, 0.7)),  # the trade, at whatever size it was opened
        (1.0, (-0.8, 0.6), (-0.6, 0.6)),  # out of its hedge
        (1.0, (0, 0.7), (0, 0)),
        (1.0, (0.7, -0.7), (0, 0)),  # the wrong side
        (2.5, (-0.1, 0.1), (-1, 1)),  # barely begun
        (1.0, (-9, 9), (-1, 1)),  # far too large
        (-0.5, (-0.7, 0.7), (0, 0)),
    ],
)
def test_a_ticket_finds_the_open_trade_in_a_real_account(z, held, expected):
    panel = scripted(2.5, 2.5, z)
    due = CASH / panel.iloc[-1].sum()
    holdings = dict(zip(panel, due * np.array(held), strict=True))
    found = ticket_for(panel, CASH, holdings, weights=PAIR, out_of_sample=1000)
    np.testing.assert_allclose(found["contracts"] / due, expected, atol=0.011 * (held[1] == 0.6))


def two_open_trades():
    """They share a leg. The first is back inside its entry, and the second is beyond it."""
    panel = scripted(2.5, 2.5, 1.0)
    return panel.assign(A2=panel["A1"] - scripted(2.5, 2.5, 3.0).eval("A0 - A1").to_numpy())


@pytest.mark.parametrize(
    ("held", "expected"),
    [((0, 0, 1.5), (0, -1, 1)), ((-1, 0, 3), (-1, 0, 1)), ((-1, 0, 1), (-1, 0, 1))],
)
def test_a_stray_holding_neither_opens_nor_enlarges_a_trade(held, expected):
    panel = two_open_trades()
    due = CASH / 4 / panel.iloc[-1].mean()
    holdings = dict(zip(panel, due * np.array(held), strict=True))
    found = ticket_for(panel, CASH, holdings, weights=CHAINED["weights"], out_of_sample=1000)
    np.testing.assert_allclose(found["contracts"] / due, expected, atol=0.03)


def test_baskets_that_are_nearly_the_same_are_found_in_whole_shares():
    panel = slow_pair(days=150)
    alike = {"weights": [{"A0": 1, "A1": -1 - x} for x in (0, 0.002, 0.03)], "z_entry": 1.2}
    alike |= {"lot": 1, "delay": 1, "commission": 0}
    whole = quietly(panel, **alike)
    assert len(whole.round_trips) > 9
    for day in range(62, 149):
        held, after = whole.positions.iloc[day - 1], whole.positions.iloc[day]
        if held.any() or after.any():
            found = ticket_for(panel.iloc[:day], whole.equity.iloc[day - 1], dict(held), **alike)
            still = (held == after).all()
            np.testing.assert_allclose(found["contracts"], after, atol=0 if still else 25)


def test_the_observer_follows_an_open_trade_through_a_refit():
    panel = scripted(*[2.5] * 30, 1.0, -0.5)
    cerebro = cerebro_over(panel)
    cerebro.addstrategy(BasketStrategy, weights=PAIR, **RULE)
    cerebro.addobserver(BasketObserver)
    observer = cerebro.run()[0].observers.basketobserver
    np.testing.assert_allclose(observer.lines.z.array[60:92], [*[2.5] * 30, 1.0, -0.5])
    assert (np.array(observer.lines.position.array[60:91]) < 0).all()
    assert observer.plotinfo.plothlines == [-2, 0, 2]
