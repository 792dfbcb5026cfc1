"""Across refits, a basket keeps its column in a user's rule, and its position inside a band."""

import json

import numpy as np
import pandas as pd
import pytest

from meanrev import DataWarning, backtest, fit_basket, run_sweep
from meanrev.feeds import simulate_contracts
from meanrev.run_backtest import main
from tests.markets import WINDOWS, ar1, dated, planted_pair

EACH = [{"A0": 1}, {"A1": 1}, {"A2": 1}]
PAIR = {"A0": 1, "A1": -1}
ENGINES = pytest.mark.parametrize("engine", ["arrays", "cerebro"])


def three(fault):
    """Three reverting prices, of which the first refit cannot trade A0."""
    rng = np.random.default_rng(0)
    panel = dated(np.transpose([50 + ar1(0.5, 1, 140, rng) for _ in range(3)]))
    if fault == "explodes":
        panel.iloc[:60, 0] = 20 + 30 * 1.1 ** np.arange(-59, 1)
    else:
        panel.iloc[: {"late": 15, "absent": 62}[fault], 0] = np.nan
    return panel


def two():
    rng = np.random.default_rng(0)
    return dated(np.transpose([50 + ar1(0.5, 1, 140, rng) for _ in range(2)]))


def long_short_flat(values):
    return np.array([0.001, -0.001, 0.0]) * np.sign(values[-1])


@ENGINES
@pytest.mark.parametrize("fault", ["late", "absent", "explodes"])
def test_a_skipped_basket_keeps_its_column(engine, fault):
    panel, shown = three(fault), []

    def rule(values):
        shown.append(values)
        return long_short_flat(values)

    result = backtest(panel, weights=EACH, rule=rule, engine=engine, commission=0, **WINDOWS)
    held = result.positions.div(result.equity, axis=0)
    np.testing.assert_allclose(held[59:79], [[0, -0.001 / 2, 0]] * 20, atol=1e-12)
    np.testing.assert_allclose(held.iloc[-2], [0.001 / 3, -0.001 / 3, 0], atol=1e-12)
    expected = panel[:70].bfill().assign(**{"A0": np.nan} if fault == "absent" else {})
    np.testing.assert_allclose(shown[10], expected)


def test_a_sweep_keeps_the_columns_also_from_a_checkpoint(tmp_path):
    panel, run = three("late"), {"weights": EACH, "rule": long_short_flat, **WINDOWS}
    for cost in (0.0, 0.01):  # the second finds the refits saved
        sweep = run_sweep(
            panel,
            grid={"delay": [0]},
            costs=[cost],
            jobs=1,
            checkpoint=tmp_path,
            choose_after=20,
            **run,
        )
        alone = backtest(panel, commission=cost, engine="arrays", **run)
        np.testing.assert_allclose(sweep.returns.iloc[:, 0].dropna(), alone.returns, atol=1e-12)


def banded_pair(panel, band, fee):
    """The units of the pair, by the manual's formulas in a plain loop that knows of no books."""
    spread, wealth, units, found = (panel["A0"] - panel["A1"]).to_numpy(), 1e5, 0.0, []
    for t in range(59, len(panel) - 1):
        if (t - 59) % 20 == 0:
            mean = spread[t - 59 : t + 1].mean()
            x = spread[t - 59 : t + 1] - mean
            a = x[1:] @ x[:-1] / (x[:-1] @ x[:-1])
            noise = ((x[1:] - a * x[:-1]) ** 2).sum() / 58
        stake = 0.02 * wealth / noise
        target, half = stake * (1 - a) * (mean - spread[t]), stake * band * 2 * fee
        new = min(max(units, target - half), target + half)
        wealth += new * (spread[t + 1] - spread[t]) - 2 * fee * abs(new - units)
        found.append(units := new)
    return np.array(found)


def constant(prices):
    return pd.Series(PAIR)


BANDED = {"band": 3, "max_leverage": None, **WINDOWS}


@ENGINES
@pytest.mark.parametrize(
    "baskets",
    [{"weights": PAIR}, {"weights": PAIR, "rebase": True}, {"weights": [PAIR, PAIR]}],
    ids=["given", "rebased", "given twice"],
)
@pytest.mark.filterwarnings("ignore:rebase has no effect")
def test_a_band_lasts_through_refits(engine, baskets):
    panel = planted_pair(days=300)
    result = backtest(panel, commission=0.02, engine=engine, **baskets, **BANDED)
    expected = banded_pair(panel, 3, 0.02)
    assert (np.diff(expected)[19::20] == 0).sum() > 5
    np.testing.assert_allclose(result.positions["A0"][59:-1], expected, rtol=1e-9)


def test_a_fitted_basket_that_comes_out_the_same_is_kept_too():
    panel = planted_pair(days=300)
    result = backtest(panel, criterion=constant, commission=0.02, engine="arrays", **BANDED)
    np.testing.assert_allclose(result.positions["A0"][59:-1], banded_pair(panel, 3, 0.02), 1e-9)


@pytest.mark.filterwarnings("ignore:rebase has no effect")
def test_rounding_in_a_kept_baskets_weights_is_no_order():
    panel, weights = planted_pair(days=400), {"A0": 0.7, "A1": -0.69}
    run = {"weights": weights, "commission": 0.02, "min_fee": 5, "engine": "arrays", **BANDED}
    rebased, plain = backtest(panel, rebase=True, **run), backtest(panel, **run)
    np.testing.assert_allclose(rebased.equity, plain.equity, rtol=1e-10)


def test_a_basket_is_kept_when_the_one_before_it_is_skipped():
    panel = three("late").bfill().assign(A0=three("late")["A2"] + 1)
    panel.iloc[85:95, 0] = np.nan  # so the refit on bar 99 skips A0
    bars = iter(range(59, 140))

    def rule(values):
        """It leaves the band once, and from then on asks for what is well inside it."""
        return np.array([0.004, 0.005, -0.006]) * (next(bars) == 59)

    result = backtest(
        panel, weights=EACH, rule=rule, band=5, commission=0.01, engine="arrays", **WINDOWS
    )
    before, after = result.positions.iloc[[98, 99]].to_numpy()
    assert before.all()
    assert after.tolist() == [0, *before[1:]]


def test_each_row_of_a_sweep_keeps_what_its_own_backtest_keeps():
    panel = planted_pair(days=300)
    panel.iloc[[99, 159], 1] = np.nan  # on refits
    run = {"weights": PAIR, **WINDOWS}
    sweep = run_sweep(panel, grid={"band": [0, 3]}, costs=[0.02], jobs=1, **run)
    for band, returns in zip([0, 3], sweep.returns.T.to_numpy(), strict=True):
        alone = backtest(panel, band=band, commission=0.02, engine="arrays", **run).returns
        np.testing.assert_allclose(returns[-len(alone) :], alone, atol=1e-12)


@pytest.mark.parametrize("engine", [[], ["--engine", "cerebro"]], ids=["last refits", "cerebro"])
@pytest.mark.parametrize("bars", [119, 120, 121])
def test_a_ticket_orders_nothing_inside_the_band_on_a_refit(tmp_path, capsys, engine, bars):
    planted_pair(days=bars).to_csv(prices := tmp_path / "prices.csv")
    (held := tmp_path / "held.csv").write_text("ticker,contracts\nA0,40\nA1,-40\n")
    flags = "--weights A0=1,A1=-1 --in-sample 60 --out-of-sample 20 --band 100 --commission 0.02"
    account = ["--holdings", str(held), "--cash", "100000", "--json"]
    assert main(["signal", str(prices), *flags.split(), *account, *engine]) == 0
    assert [row["order"] for row in json.loads(capsys.readouterr().out)["positions"]] == [0, 0]


@ENGINES
def test_a_kept_baskets_straddles_are_left_to_drift(engine):
    contracts = simulate_contracts(assets=2, days=200)
    first, second = contracts.assets
    result = backtest(
        contracts, weights={first: 1, second: -1}, band=1, unit="option", engine=engine, **WINDOWS
    )
    calls, dates = result.trades.query("kind == 'call'"), result.refits["date"][1:]
    held = result.positions[first].shift()[dates] != 0
    assert held.sum() > 3
    assert "close" not in calls["reason"].tolist()
    assert not dates[held.to_numpy()].isin(calls["date"]).all()


def test_a_leg_that_a_kept_basket_shares_with_a_dropped_one_gives_up_that_part():
    contracts = simulate_contracts(assets=3, days=90)
    signals, (kept, shared, dropped) = contracts.panel(), contracts.assets
    signals.iloc[[*range(30, 36), 60], 2] = np.nan  # so the refit on bar 62 skips the second basket
    bars = iter(range(59, 90))
    result = backtest(
        signals,
        contracts=contracts,
        weights=[{kept: 1, shared: -1}, {shared: -1, dropped: 1}],
        rule=lambda _: np.full(2, 1e3 * (next(bars) == 59)),
        **{"band": 50, "unit": "option", "engine": "arrays", "in_sample": 60, "out_of_sample": 3},
    )
    before, after = result.positions.iloc[61], result.positions.iloc[62]
    assert before[shared] < -1.5 * before[kept] < 0
    assert after.tolist() == pytest.approx([after[kept], -after[kept], 0], rel=0.1)
    assert after[kept] > before[kept] / 2


@ENGINES
def test_a_guessed_ticker_is_matched_once_for_all_refits(engine):
    panel = two()
    with pytest.warns(DataWarning, match="Matched in weights") as heard:
        result = backtest(panel, weights={"A0 LN": 1, "A1": -1}, engine=engine, **WINDOWS)
    assert len(result.refits) > 1
    assert sum("Matched in weights" in str(one.message) for one in heard) == 1


def test_each_of_a_sweeps_weights_is_matched_for_itself():
    panel, grid = two(), {"weights": [PAIR, {"A0": 1, "A1": -0.5}]}
    swept = run_sweep(panel, grid=grid, costs=[0], jobs=1, choose_after=30, **WINDOWS).table
    alone = [backtest(panel, weights=x, costs=[0], **WINDOWS).curve for x in grid["weights"]]
    np.testing.assert_allclose(swept["sharpe"], pd.concat(alone)["sharpe"], rtol=1e-9)


@ENGINES
def test_diagnostics_read_late_are_those_of_their_own_window(engine):
    panel = two()
    known = panel.copy()
    result = backtest(panel, weights=PAIR, engine=engine, **WINDOWS)
    panel.iloc[:] = 1.0
    for row in result.refits.itertuples():
        window = known[: row.date].iloc[-WINDOWS["in_sample"] :]
        basket = fit_basket(window, criterion=lambda _: PAIR)
        for name in ("variance", "predictability", "portmanteau", "crossing_rate"):
            assert getattr(row, name) == pytest.approx(getattr(basket, name), rel=1e-9)
