"""Round trips: what each one is, and that together they are the run's profit."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev import SettingsError, backtest, load_results
from meanrev.feeds import simulate_contracts
from meanrev.report.phrases import headline_rows
from meanrev.report.save import save_results, summary_of
from meanrev.strategies import BasketStrategy, PerContractCommission
from tests.markets import WINDOWS, market, planted_pair, ragged
from tests.stand_ins import (
    LiveBroker,
    build,
    candles,
    finish,
    heard,
    live_feeds,
    opens_of,
    scripts,
    trio,
)

PAIR = {"A0": 1, "A1": -1}
PANEL = planted_pair(days=200)
TRIO = PANEL.assign(A2=PANEL["A1"] + planted_pair(1, 200).eval("A0 - A1"))
CHAIN = [PAIR, {"A1": 1, "A2": -1}]


def run(data, **settings):
    return heard(lambda: backtest(data, **WINDOWS | {"engine": "arrays"} | settings))[0]


def profit(result):
    return result.equity.iloc[-1] - result.equity.iloc[0]


def test_a_z_score_trip_is_its_entry_and_its_exit():
    costs = {"commission": 0.01, "spread": 0.02, "borrow_rate": 0.5}
    result = run(PANEL, weights=PAIR, rule="zscore", z_entry=1.5, delay=1, **costs)
    spread, trips, rows = PANEL["A0"] - PANEL["A1"], result.round_trips, []
    for trip in trips.itertuples():
        start, end = PANEL.index.get_indexer([trip.entry_date, trip.exit_date])
        size, fitted = result.positions["A0"].iloc[start], 59 + (start - 1 - 59) // 20 * 20
        window = spread.iloc[fitted - 59 : fitted + 1]
        z = (spread - window.mean()) / window.std()
        fees = abs(size) * 2 * 0.03 * (1 if trip.reason == "open" else 2)
        nights = np.diff(PANEL.index[start : end + 1]) / np.timedelta64(1, "D")
        borrow = abs(size) * PANEL["A1" if size > 0 else "A0"].iloc[start:end] @ nights * 0.5 / 365
        gain = size * (spread.iloc[end] - spread.iloc[start]) - fees - borrow
        last = end - 1 - (trip.reason == "open")
        rows.append((np.sign(size), end - start, z.iloc[start - 1], z.iloc[last], fees, gain))
    assert len(rows) > 5
    np.testing.assert_allclose(trips[["side", "bars", "entry_z", "exit_z", "fees", "profit"]], rows)
    assert set(trips["legs"]) == {("A0", "A1")}

    _, bars, _, _, _, gains = np.transpose(rows)
    summary = result.summary()
    numbers = [summary[x] for x in ("round_trips", "trips_won", "mean_trip_bars", "worst_trip")]
    assert numbers == pytest.approx([len(rows), np.mean(gains > 0), bars.mean(), gains.min()])
    assert 0 < summary["trips_won"] < 1
    shown = {name.strip(): cell for name, cell in headline_rows(summary_of(result))}
    assert shown["Round trips"] == str(len(rows))
    assert shown["share won"] == f"{np.mean(gains > 0):.0%}"
    assert shown["mean length (bars)"] == f"{bars.mean():.1f}"
    assert shown["the worst one's profit"] == f"{gains.min():,.0f}"


def test_the_size_of_the_net_exposure_does_not_cancel():
    result = run(PANEL, weights={"A0": 1, "A1": -0.5})
    net = ((result.positions * PANEL).sum(axis=1) / result.equity).iloc[59:]
    assert result.summary()["mean_abs_net_exposure"] == pytest.approx(net.abs().mean())
    assert net.abs().mean() > 1.5 * abs(net.mean())
    assert ["  mean size of the net", f"{net.abs().mean():.2f}"] in headline_rows(
        summary_of(result)
    )


def test_a_trip_of_a_continuous_rule_is_a_spell_on_one_side_even_through_a_refit():
    result = run(PANEL, weights=PAIR, commission=0.01)
    held, trips = result.positions["A0"], result.round_trips
    spell = (np.sign(held) != np.sign(held.shift(fill_value=0))).cumsum()[held != 0]
    gains = (held * PANEL.eval("A0 - A1").diff().shift(-1)).groupby(spell).sum()
    # Each spell is bought up from nothing and sold down to nothing, but for the last.
    traded = held.groupby(spell).agg(lambda x: np.abs(np.diff([0, *x, 0])).sum())
    traded.iloc[-1] -= abs(held.iloc[-1])
    assert trips["entry_date"].tolist() == spell.drop_duplicates().index.tolist()
    np.testing.assert_allclose(trips["fees"], 0.02 * traded)
    np.testing.assert_allclose(trips["profit"], gains - 0.02 * traded)
    refitted = trips["exit_date"].isin(result.refits["date"])
    assert (trips["reason"][:-1] == np.where(refitted, "refit", "mean")[:-1]).all()
    assert trips["reason"].iloc[-1] == "open"


def test_a_refit_that_changes_the_basket_ends_its_trip():
    result = run(market(), pool_size=(4, 5))
    trips, refits = result.round_trips, result.refits
    assert trips.query("reason == 'refit'")["exit_date"].tolist() == refits["date"][1:].tolist()
    fitted = refits.iloc[refits["date"].searchsorted(trips["entry_date"], side="right") - 1]
    assert trips["legs"].tolist() == [tuple(weights) for weights in fitted["weights"]]


def own_gains(result, prices):
    """Those of `CHAIN`'s closed trips, each sized by the leg that it does not share."""
    trips, gains = result.round_trips.query("reason != 'open'"), []
    for trip in trips.itertuples():
        own, sign = [("A0", 1), ("A2", -1)][trip.basket]
        spread = prices[trip.legs[0]] - prices[trip.legs[1]]
        move = spread[trip.exit_date] - spread[trip.entry_date]
        gains.append(sign * result.positions[own][trip.entry_date] * move)
    return trips.assign(gain=gains)


def test_baskets_that_share_a_leg_each_get_their_own_gain_and_only_the_short_pays_to_borrow():
    free = {"commission": 0, "borrow_rate": {"A1": 0.5, "*": 0}}
    trips = own_gains(run(TRIO, weights=CHAIN, rule="zscore", z_entry=1, **free), TRIO)
    short = trips["side"] == np.where(trips["basket"], -1, 1)
    np.testing.assert_allclose(trips["profit"][~short], trips["gain"][~short])
    assert (trips["profit"][short] < trips["gain"][short] - 1).mean() > 0.8


def test_baskets_that_share_a_leg_each_get_their_own_fills_at_the_open():
    settings = {"rule": "zscore", "z_entry": 1, "execution": "market", "max_leverage": 0.5}
    scheme = PerContractCommission(commission=0)
    result, _, _ = finish(build(candles(TRIO), scheme, weights=CHAIN, **settings))
    trips = own_gains(result, opens_of(TRIO))
    # On a bar when both trade the leg, one side of it may be netted away.
    alone = trips[["entry_date", "exit_date"]].stack().duplicated(keep=False).unstack().sum(axis=1)
    assert (alone == 0).sum() > 10
    np.testing.assert_allclose(trips["profit"][alone == 0], trips["gain"][alone == 0])


def test_each_reason():
    gappy = PANEL.copy()
    gappy.iloc[100:105, 0] = np.nan
    marks = pd.DataFrame({"date": [PANEL.index[150]], "ticker": "A1"})
    trips = run(gappy, weights=PAIR, blackout=marks, max_stale=3).round_trips
    ended = trips.set_index("reason")["exit_date"]
    assert (ended["stale"], ended["blackout"]) == (PANEL.index[102], PANEL.index[150])
    limited = run(PANEL, weights=PAIR, rule="zscore", z_entry=1, z_stop=2, max_hold=4).round_trips
    by_reason = dict(list(limited.groupby("reason")))
    assert (by_reason["time"]["bars"] == 4).all()
    assert (by_reason["stop"].eval("side * exit_z") < -2).all()
    assert (by_reason["mean"].eval("side * exit_z") >= 0).all()


def test_a_trip_that_ruins_the_account_is_listed():
    result = run(PANEL, weights=PAIR, rule="zscore", z_entry=1, max_leverage=400)
    last = result.round_trips.iloc[-1]
    assert (last["reason"], last["exit_date"]) == ("stop", (result.equity <= 0).idxmax())
    assert result.round_trips["profit"].sum() == pytest.approx(profit(result))


RAGGED = ragged()
CARRY = RAGGED.mul(0).fillna(0) + np.random.default_rng(0).normal(0, 1e-3, RAGGED.shape)
RUNS = {
    "frictions": (RAGGED, {"baskets": 3, "spread": 1e-3, "min_fee": 5, "borrow_rate": 0.1}),
    "lots and carry": (RAGGED, {"baskets": 2, "lot": 500, "carry": CARRY, "max_stale": 4}),
    "anchored": (RAGGED, {"book": "anchored", "delay": 2}),
    "factor": (RAGGED, {"book": "factor", "engine": "cerebro"}),
    "band": (TRIO, {"weights": CHAIN, "band": 2, "commission": 0.05}),
    "straddles": (simulate_contracts(assets=4, days=160), {"unit": "option", "baskets": 2}),
}


@pytest.mark.parametrize("rule", ["jurek_yang", "zscore"])
@pytest.mark.parametrize(("data", "settings"), RUNS.values(), ids=RUNS)
def test_they_sum_to_the_runs_profit_and_fees(data, settings, rule):
    result = run(data, rule=rule, z_entry=1, pool_size=(3, 4), **settings)
    trips = result.round_trips
    assert len(trips) > 3
    assert trips["profit"].sum() == pytest.approx(profit(result), rel=1e-9)
    assert trips["fees"].sum() == pytest.approx(result.attribution["fees"].sum(), rel=1e-9)
    assert result.summary()["profit_outside_trips"] == 0


def test_with_market_orders_a_trip_is_its_fills():
    scheme = bt.CommInfoBase(commission=0.001, percabs=True, stocklike=True, interest=0.2)
    settings = {"rule": "zscore", "z_entry": 1, "execution": "market", "max_leverage": 0.5}
    result, _, _ = finish(build(candles(trio(120)), scheme, **settings))
    trips, fills = result.round_trips, result.trades
    assert trips["profit"].sum() == pytest.approx(profit(result), rel=1e-9)
    paid = (fills["quantity"] * fills["price"] + fills["fee"]).groupby(fills["date"]).sum()
    closed = trips.query("reason != 'open'")
    interest = -paid[closed["entry_date"]].to_numpy() - paid[closed["exit_date"]].to_numpy()
    interest -= closed["profit"]
    assert len(closed) > 3
    assert (interest > 0).all()
    assert np.corrcoef(interest, (closed["exit_date"] - closed["entry_date"]).dt.days)[0, 1] > 0.9


def test_a_dry_run_has_none():
    feeds = live_feeds(scripts(trio(), 25))
    assert finish(build(feeds, broker=LiveBroker(), dry_run=True))[0].round_trips.empty


def test_a_subclasss_own_trade_is_in_no_trip():
    class Dabbler(BasketStrategy):
        def next(self):
            if len(self) < 36:
                super().next()
            elif len(self) in (40, 45):
                (self.buy if len(self) == 40 else self.sell)(size=100)
                self.broker.add_cash(5000)

    panel, marks = trio(), pd.DataFrame({"date": trio().index[33:], "ticker": "*"})
    result, _, _ = finish(build(panel, strategy=Dabbler, execution="market", blackout=marks))
    own = 100 * (panel.iloc[45, 0] - panel.iloc[40, 0]) - 2
    assert len(result.round_trips) == 2
    assert result.summary()["profit_outside_trips"] == pytest.approx(own)
    assert ["  profit outside them", f"{own:,.0f}"] in headline_rows(summary_of(result))


def test_a_book_that_is_sized_as_a_whole_says_that_it_has_none(tmp_path):
    save_results(result := run(market(), preset="robust"), tmp_path)
    for one in (result, load_results(tmp_path)):
        assert one.round_trips.empty
        assert "as a whole" in one.round_trips.attrs["note"]
        assert ["Round trips", "none: sized as a whole"] in headline_rows(summary_of(one))


def test_they_are_saved_and_loaded(tmp_path):
    save_results(result := run(TRIO, weights=CHAIN, rule="zscore"), tmp_path)
    assert len(pd.read_csv(tmp_path / "round_trips.csv")) == len(result.round_trips) > 0
    pd.testing.assert_frame_equal(load_results(tmp_path).round_trips, result.round_trips)


def test_each_trip_can_be_looked_up_by_its_row():
    result = run(ragged(), rule="zscore", z_entry=1, baskets=2, pool_size=(3, 4), delay=2)
    for row, trip in result.round_trips.iterrows():
        look = result.inspect_basket(trip=row)
        assert tuple(look.weights.index) == trip["legs"]
        assert trip["entry_date"] in look.round_trips["entry_date"].tolist()
    with pytest.raises(SettingsError, match="not among"):
        result.inspect_basket(trip=row + 1)
