"""The filtered rule, against a plain Kalman filter and dense matrices."""

import numpy as np
import pandas as pd
import pytest

from meanrev import run_study
from meanrev.analyzers import plot_weights
from meanrev.baskets.reversion import NoisyAR
from meanrev.feeds import simulate_panel
from meanrev.strategies import PerContractCommission, backtest
from tests.markets import FIRST, SHORT, WINDOWS, ar1, dated, identity, market, ragged, run, sharpe

ROBUST = {"preset": "robust", "engine": "arrays", **WINDOWS}


@pytest.mark.parametrize(("coefficient", "share"), [(0.9, 0.6), (0.7, 0.85), (0.95, 1.0)])
def test_the_fit_recovers_a_planted_ar_and_its_noise(coefficient, share):
    rng = np.random.default_rng(0)
    hidden = ar1(coefficient, np.sqrt(share * (1 - coefficient**2)), 40_000, rng)
    seen = hidden + rng.normal(0, np.sqrt(1 - share), len(hidden))
    model = NoisyAR.of((seen - seen.mean())[:, None])
    assert (model.coefficient[0], model.signal_share[0]) == pytest.approx(
        (coefficient, share), abs=0.02
    )
    panel = dated(np.column_stack([20 + seen, 20 + rng.normal(0, 1e-3, len(seen))]), "1900")
    refits = backtest(
        panel, commission=0, weights={"A0": 1}, in_sample=39_990, engine="arrays"
    ).refits
    assert refits["noise_share"][0] == pytest.approx(1 - share, abs=0.02)


def kalman(values, f, share):
    """The textbook filter, with its variance run to the steady state first."""
    variance, estimate = share, 0.0
    for _ in range(2000):
        prior = f * f * variance + share * (1 - f * f)
        gain = prior / (prior + 1 - share)
        variance = (1 - gain) * prior
    for value in values:
        estimate = f * estimate + gain * (value - f * estimate)
    return estimate


@pytest.mark.parametrize(
    ("assets", "settings"),
    [
        (7, {"book": "factor", "delay": 0}),
        (7, {"book": "pools", "baskets": 2, **SHORT}),
        (70, {"delay": 2}),
    ],
    ids=["dense", "pools", "sparse, with more baskets than bars"],
)
def test_positions_follow_the_formulas(assets, settings):
    panel, bar, fee = market(assets, 75), 72, 0.002
    result = backtest(panel, commission=fee, max_leverage=None, **(ROBUST | settings))
    delay = result.settings["delay"]
    fitted = result.refits[result.refits["status"] == "ok"]
    b = pd.DataFrame(fitted["weights"].tolist(), columns=panel.columns).fillna(0).to_numpy(float)
    values = panel.to_numpy()[: bar + 1 - delay] @ b.T
    z = values - values[:60].mean(axis=0)
    g = np.array([(z[j:60] * z[: 60 - j]).sum(0) / (z[:60] ** 2).sum(0) for j in (1, 2, 3, 4)])
    g = (g + g.mean(axis=1, keepdims=True)) / 2
    f = np.clip(g[1:].sum(0) / g[:3].sum(0), 0.3, 0.99)
    share = np.clip(g[0] / f, 0.05, 1)
    np.testing.assert_allclose(fitted["noise_share"], 1 - share, atol=1e-12)
    mu = -(1 - f) * f**delay * np.clip(kalman(z, f, share), -2 * z[:60].std(0), 2 * z[:60].std(0))

    changes = np.diff(z, axis=0)
    usual = changes[:59].var(axis=0)
    moving = pd.DataFrame(np.vstack([usual, changes**2])).ewm(halflife=20, adjust=False).mean()
    d = np.diag(np.sqrt(0.8 * moving.iloc[-1] + 0.2 * usual))
    p = np.linalg.inv(d @ (np.corrcoef(changes[:59].T) + np.eye(len(b))) / 2 @ d)
    stake = 0.1 * result.equity.iloc[bar] / len(b)
    target, width = stake * b.T @ p @ mu, 0.25 * stake * fee * np.diag(b.T @ p @ b)
    before = result.positions.iloc[bar - 1]
    expected = np.clip(before, target - width, target + width)
    np.testing.assert_allclose(result.positions.iloc[bar], expected, rtol=1e-8)
    assert (expected != before).any()


def test_noise_on_random_walks_pays_at_the_close_and_not_a_bar_late():
    rng = np.random.default_rng(0)
    panel = dated(50 + rng.normal(0, 0.1, (3000, 6)).cumsum(0) + rng.normal(0, 0.1, (3000, 6)))
    slow = ROBUST | {"out_of_sample": 60}
    close, late = backtest(panel, commission=0, costs=[0], **slow).ladder.iloc[:2].itertuples()
    assert close.sharpe_low > 1
    assert late.sharpe_low < 0 < late.sharpe_high


EVERYTHING = {"borrow_rate": 0.05, "max_stale": 8, "max_leverage": 0.3, "lot": 1}


@pytest.mark.parametrize(
    "settings",
    [{}, EVERYTHING, {"book": "factor", "max_stale": 8}, {"rule": "jurek_yang"}],
    ids=str,
)
def test_the_curve_equals_separate_runs_on_ragged_data(settings):
    panel, settings = ragged(days=170), {"preset": "robust", **settings}
    curve = backtest(panel, cash=1e4, **(ROBUST | settings)).curve
    for cost in (0.0003, 0.0017):
        books = run(panel, PerContractCommission(commission=cost), **settings).books
        held = books.held_after_close(panel)
        expected = identity(panel, held, 1e4, cost, settings.get("borrow_rate", 0))
        np.testing.assert_allclose(books.equity, expected, rtol=1e-9)
        assert curve["sharpe"][cost] == pytest.approx(sharpe(expected[FIRST:]), abs=1e-9)


@pytest.mark.parametrize("book", ["anchored", "factor"])
@pytest.mark.parametrize("bar", [FIRST + 1, FIRST + 20, 135])
def test_the_future_changes_no_position(book, bar):
    panel = ragged()
    changed = panel.copy()
    changed.iloc[bar + 1 :] = ragged(seed=9).iloc[bar + 1 :, ::-1].to_numpy() * 1.5
    before, after = (backtest(one, book=book, **ROBUST) for one in (panel, changed))
    np.testing.assert_allclose(before.positions[: bar + 1], after.positions[: bar + 1], rtol=1e-12)
    assert not before.positions.equals(after.positions)
    targets = backtest(panel.iloc[: bar + 2], book=book, **ROBUST).targets
    np.testing.assert_allclose(targets, before.positions.iloc[bar + 1], rtol=1e-12)


@pytest.mark.parametrize("book", ["anchored", "factor"])
def test_a_quiet_asset_is_held_and_then_closed_while_the_rest_trade_on(book):
    panel = market(12, 100)
    panel.iloc[84:, 0] = np.nan
    held = backtest(panel, book=book, band=0, max_stale=8, **ROBUST).positions
    assert (held.iloc[83:91, 0] == held.iloc[83, 0]).all()
    assert held.iloc[83, 0] != 0 == held.iloc[91:, 0].abs().max()
    assert ((held.diff().iloc[84:99, 1:] != 0).mean(axis=1) > 0.7).all()


def test_the_cap_holds_and_a_blackout_closes_baskets_whatever_the_band():
    panel = market(8, 100)
    table = pd.DataFrame({"date": panel.index[[70, 90]], "ticker": ["SIM002", "*"]})
    result = backtest(panel, blackout=table, kelly=5, max_leverage=0.5, **ROBUST)
    assert result.leverage.iloc[:-1].max() == pytest.approx(0.5)
    assert result.positions["SIM002"].iloc[69] != 0 == result.positions["SIM002"].iloc[70]
    assert result.positions.iloc[[70, 90]].any(axis=1).tolist() == [True, False]


def test_an_episode_of_a_study_is_a_backtest_under_this_rule_too():
    panel, settings = (
        market(days=80),
        {"rule": "filtered", "band": 0.5, "criterion": "pca", **SHORT},
    )
    episode = run_study(panel, windows=1, pools=2, costs=[0.001], jobs=1, **settings).episodes.iloc[
        0
    ]
    result = backtest(panel, commission=0.001, **settings)
    final = result.equity.iloc[-1] - 0.001 * result.positions.iloc[-1].abs().sum()
    assert episode["total_return"] == pytest.approx(final / 1e5 - 1, abs=1e-11)


def test_a_large_book_is_drawn_by_its_net_positions():
    panel = simulate_panel(45, 82)[0]
    result = backtest(panel, **ROBUST)
    ax = plot_weights(result)
    names = [label.get_text() for label in ax.get_yticklabels()]
    shares = (result.positions * panel).div(result.equity, axis=0)[names].iloc[FIRST:79]
    assert len(names) == 40
    np.testing.assert_allclose(ax.images[0].get_array()[:, 0], 100 * shares.mean())


@pytest.mark.parametrize(
    ("name", "cost", "least"),
    [
        ("stocks_2004_2010.csv", 0.0017, 2.7),
        ("stocks_2018_2025.csv", 0.0017, 3.5),
        ("cboe", 0.17, 0.6),
    ],
)
def test_the_preset_survives_a_bar_of_delay_on_real_panels(vendor_folder, name, cost, least):
    result = backtest(
        vendor_folder / "data" / name, commission=cost, preset="robust", engine="arrays"
    )
    assert result.curve["sharpe"][cost] >= least
    assert result.curve["max_drawdown"][cost] < 0.25


def test_market_orders_forecast_for_the_bar_on_which_they_fill():
    panel, settings = (
        market(days=80),
        {"preset": "robust", "band": 0, "max_leverage": None, **WINDOWS},
    )
    late = backtest(panel, commission=0, delay=1, **settings)
    sent = backtest(panel, commission=0, delay=0, execution="market", **settings)
    wanted = late.positions.div(late.equity, axis=0).iloc[61:79]
    filled = sent.positions.div(sent.equity.shift(1), axis=0).iloc[61:79]
    np.testing.assert_allclose(filled, wanted, rtol=1e-9)
