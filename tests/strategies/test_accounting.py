"""The numbers: the broker against the identity, and the curve against separate runs."""

import numpy as np
import pandas as pd
import pytest

from meanrev.feeds import simulate_panel
from meanrev.strategies import PerContractCommission, backtest
from tests.markets import FIRST, SHORT, identity, market, ragged, run, sharpe

EVERYTHING = {"baskets": 3, "band": 1.0, "borrow_rate": 0.05, "max_stale": 8}
CASES = {
    "clean": (market(), {}),
    "ragged": (ragged(), {"max_stale": 8}),
    "delayed": (ragged(), {"delay": 2, "criterion": "pca", "risk_aversion": 3}),
    "book, band and borrow": (ragged(), EVERYTHING),
}


@pytest.mark.parametrize(("panel", "settings"), CASES.values(), ids=CASES)
def test_one_run_gives_what_separate_runs_give_and_the_identity_holds(panel, settings):
    curve = run(panel, **settings).costs.to_frame()
    assert curve["sharpe"].nunique() == 8
    for cost, point in curve.iterrows():
        books = run(panel, PerContractCommission(commission=cost), **settings).books
        equity, held = books.equity, books.held_after_close(panel)
        expected = identity(panel, held, 10_000, cost, settings.get("borrow_rate", 0))
        np.testing.assert_allclose(equity, expected, rtol=1e-9)
        assert point["sharpe"] == pytest.approx(sharpe(equity[FIRST:]), abs=1e-9)
        assert point["total_return"] == pytest.approx(equity[-1] / 10_000 - 1, abs=1e-9)
        assert point["max_drawdown"] == pytest.approx(
            (1 - equity / np.maximum.accumulate(equity)).max(), abs=1e-9
        )
        trades = held.diff().abs()
        traded = (trades * panel.ffill()).sum(axis=1)
        assert point["cost_bp"] == pytest.approx(cost * trades.sum().sum() / traded.sum() * 1e4)
        assert point["turnover"] == pytest.approx((traded / equity)[FIRST:-1].mean() * 252)


def test_the_result_is_the_brokers_own_record():
    panel = ragged()
    books, result = (
        run(panel, **EVERYTHING).books,
        backtest(panel, cash=10_000, **SHORT, **EVERYTHING),
    )
    np.testing.assert_array_equal(result.equity, books.equity)
    np.testing.assert_array_equal(result.positions, books.held_after_close(panel))
    assert result.equity.index.equals(panel.index)
    np.testing.assert_allclose(result.returns, result.equity.pct_change()[FIRST + 1 :], atol=1e-15)
    assert result.summary()["sharpe"] == pytest.approx(sharpe(books.equity[FIRST:]))


def test_positions_follow_the_rule_from_the_logged_basket():
    panel = market()
    result = backtest(panel, **SHORT, kelly=0.2)
    assert result.refits["date"].tolist() == panel.index[FIRST:-1:20].tolist()
    capped = []
    for t in range(FIRST, len(panel) - 1):
        start = t - (t - FIRST) % 20
        weights = pd.Series(result.refits["weights"][(t - FIRST) // 20]).reindex(
            panel.columns, fill_value=0
        )
        values = (panel.iloc[start - FIRST : start + 1] @ weights).to_numpy()
        z = values - values.mean()
        (a,), (squares,), *_ = np.linalg.lstsq(z[:-1, None], z[1:])
        units = 0.2 * (1 - a) * (values.mean() - panel.iloc[t] @ weights) / (squares / (len(z) - 2))
        gross = abs(units) * (weights.abs() @ panel.iloc[t])
        capped.append(gross > 1)
        expected = units / max(gross, 1) * result.equity.iloc[t] * weights
        np.testing.assert_allclose(result.positions.iloc[t], expected, rtol=1e-8, atol=1e-8)
    assert 0 < sum(capped) < len(capped)
    assert not result.positions.iloc[:FIRST].any().any()
    assert result.positions.iloc[-1].equals(result.positions.iloc[-2])


@pytest.mark.parametrize("settings", [{}, {"delay": 1}, EVERYTHING])
@pytest.mark.parametrize("bar", [FIRST, FIRST + 19, FIRST + 40, 135])
def test_the_future_changes_no_position(settings, bar):
    panel = ragged()
    changed = panel.copy()
    changed.iloc[bar + 1 :] = ragged(seed=9).iloc[bar + 1 :, ::-1].to_numpy() * 30
    before, after = (backtest(one, **SHORT, **settings).positions for one in (panel, changed))
    pd.testing.assert_frame_equal(before.iloc[: bar + 1], after.iloc[: bar + 1], check_exact=True)
    assert not before.equals(after)


@pytest.mark.parametrize("settings", [{}, {"method": "paper"}, EVERYTHING])
def test_percent_points_give_the_same_baskets_and_default_curve(settings):
    small, large = (backtest(ragged() * scale, **SHORT, **settings) for scale in (1, 100))
    for one, other in zip(small.refits["weights"], large.refits["weights"], strict=True):
        assert one == pytest.approx(other, abs=1e-9)
    np.testing.assert_allclose(large.curve.index, small.curve.index * 100)
    np.testing.assert_allclose(large.curve.astype(float), small.curve.astype(float), atol=1e-8)
    assert (small.commission, large.commission) == (0.0009, 0.09)


def test_a_cost_that_the_user_gives_is_not_rescaled():
    result = backtest(market() * 100, commission=0.001, costs=[0.002, 0.001], **SHORT)
    assert (result.commission, result.curve.index.tolist()) == (0.001, [0.001, 0.002])


def test_commissions_by_asset_scale_together():
    panel = ragged()
    fees = pd.Series(np.linspace(0, 0.004, 8), panel.columns)
    fees.iloc[-1] = 0.001

    def at(factor):
        commission = {**(fees.iloc[:-1] * factor), "*": 0.001 * factor}
        return backtest(panel, commission=commission, costs=[0.001, 0.002], **SHORT, **EVERYTHING)

    once, twice = at(1), at(2)
    expected = identity(panel, once.positions, 100_000, fees.to_numpy(), 0.05)
    np.testing.assert_allclose(once.equity, expected, rtol=1e-9)
    separate = [sharpe(result.equity[FIRST:]) for result in (once, twice)]
    np.testing.assert_allclose(once.curve["sharpe"], separate, atol=1e-9)


def test_the_delayed_curve_is_a_run_with_one_more_bar_of_delay():
    expected = backtest(ragged(), **SHORT, delay=1).curve
    pd.testing.assert_frame_equal(backtest(ragged(), **SHORT).delayed_curve, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("cost", "settings"),
    [(0.0009, {"rule": "literal", "kelly": 1, "max_leverage": None}), (5.0, {"kelly": 1})],
    ids=["by losses", "by a fee above all wealth"],
)
def test_ruin_closes_the_book_and_is_reported(cost, settings):
    panel = market()
    result = backtest(panel, commission=cost, costs=[cost], **SHORT, **settings)
    ruin = result.equity.index[result.equity <= 0][0]
    assert result.returns[ruin] == -1
    assert not result.returns[ruin:].iloc[1:].any()
    assert not result.positions[ruin:].any().any()
    assert result.curve.iloc[0][["ruined", "total_return", "max_drawdown"]].tolist() == [
        True,
        -1,
        1,
    ]
    np.testing.assert_allclose(
        result.equity, identity(panel, result.positions, 1e5, cost), rtol=1e-9
    )


def test_a_book_spreads_over_pools_that_overlap_least_and_nets_its_orders():
    panel, sectors = simulate_panel(36, 100)
    result = backtest(panel, sectors, baskets=3, max_leverage=None, **SHORT)
    first = result.refits.iloc[:3]
    assert len(set().union(*first["pool"])) == sum(map(len, first["pool"]))
    alone = backtest(panel, sectors, **SHORT).refits.iloc[0]
    assert first["weights"][0] == alone["weights"]
    expected = 0
    for row in first.itertuples():
        weights = pd.Series(row.weights).reindex(panel.columns, fill_value=0)
        gap = row.ar_mean - panel.iloc[FIRST] @ weights
        expected += (
            0.02 * (1 - row.ar_coefficient) * gap / row.ar_noise_variance * 1e5 / 3 * weights
        )
    np.testing.assert_allclose(result.positions.iloc[FIRST], expected)


def test_a_band_cuts_turnover_more_the_higher_the_cost():
    plain, banded = (backtest(market(), band=band, **SHORT).curve["turnover"] for band in (0, 1))
    assert (banded / plain).is_monotonic_decreasing
    assert (banded < plain).all()
