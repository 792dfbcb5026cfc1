import numpy as np
import pandas as pd
import pytest

from meanrev import DataError, SettingsError, find_pools, fit_basket, run_study
from meanrev.feeds import simulate_panel
from meanrev.strategies import backtest
from tests.markets import SHORT, market, ragged, sharpe

GRID = {"windows": 4, "pools": 3, "min_variances": (0.0, 0.3), "sparsities": (0.3, 0.7), "jobs": 1}
KEYS = ["criterion", "min_variance", "sparsity"]


@pytest.fixture(scope="module")
def study():
    return run_study(market(9, 300), **GRID, **SHORT)


def test_the_tables_cover_the_grid(study):
    variants = 1 + 2 + 3 * 4
    assert (len(study.frontier), len(study.curves)) == (variants, variants * 8)
    assert len(study.episodes) == 4 * 3 * variants * 8
    assert study.curves.columns[:5].tolist() == [*KEYS, "cost", "sharpe"]
    assert study.frontier.columns[:5].tolist() == [*KEYS, "intercept", "slope"]
    assert study.frontier[KEYS].iloc[:3].isna().sum().tolist() == [0, 3, 1]
    assert study.episodes["date"].iloc[[0, -1]].tolist() == market(9, 300).index[[59, -21]].tolist()
    assert "simulated" in study._repr_html_()


def test_curves_are_episode_means_and_the_frontier_their_lines(study):
    means = study.episodes.groupby([*KEYS, "cost"], dropna=False, sort=False)["sharpe"].mean()
    np.testing.assert_allclose(study.curves["sharpe"], means)
    lines = np.polyfit(study.curves["cost"][:8], means.to_numpy().reshape(-1, 8).T, 1)
    np.testing.assert_allclose(study.frontier[["slope", "intercept"]].T, lines)


def test_shared_relaxations_give_the_baskets_of_fit_basket(study):
    prices = market(9, 300).iloc[:60]
    rows = study.baskets.query("window == 0 and pool == 1")
    assert rows["assets"].iloc[0] == find_pools(prices, pool_size=(4, 5))[1].assets
    for row in rows.to_dict("records"):
        settings = {name: row[name] for name in KEYS if pd.notna(row[name])}
        assert row["weights"] == pytest.approx(
            dict(fit_basket(prices[list(row["assets"])], **settings).legs)
        )


def test_bands_resample_windows_and_not_episodes():
    """With two windows, a resample is one, the other or both, however many pools there are."""
    two = run_study(
        market(9, 300), **(GRID | {"windows": 2, "pools": 8}), criteria=["pca"], **SHORT
    )
    by_window = two.episodes.pivot_table("sharpe", "cost", "window")
    np.testing.assert_allclose(two.curves["sharpe_low"], by_window.min(axis=1))
    np.testing.assert_allclose(two.curves["sharpe_high"], by_window.max(axis=1))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "paper", "criterion": "portmanteau"},
        {"criterion": "box_tiao", "delay": 1, "band": 0.5, "borrow_rate": 0.05, "risk_aversion": 2},
    ],
    ids=str,
)
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.filterwarnings("ignore:band has no effect")
def test_an_episode_is_a_cerebro_run_but_for_the_closing_fee(settings, gaps):
    panel, sectors = simulate_panel(24, 255)
    if gaps:
        panel = panel.mask(np.random.default_rng(0).random(panel.shape) < 0.02)
    one = {"windows": 1, "pools": 1, "min_variance": 0.3, "sparsity": 0.3, "criterion": "crossing"}
    episodes = run_study(panel, sectors, costs=[0.0, 0.0017], jobs=1, **(one | settings)).episodes
    for episode in episodes.itertuples():
        result = backtest(panel, sectors, commission=episode.cost, **settings)
        equity = result.equity.to_numpy()[216:].copy()
        equity[-1] -= episode.cost * result.positions.iloc[-1].abs().sum()
        assert len(equity) == 39
        assert episode.sharpe == pytest.approx(sharpe(equity), abs=1e-9)
        assert episode.total_return == pytest.approx(equity[-1] / 1e5 - 1, abs=1e-11)


def test_the_close_up_and_the_delayed_sharpe_match_their_episodes(study):
    rows = study.episodes.query(
        "window == 2 and pool == 1 and cost == 0.0009 and sparsity != 0.7 and min_variance != 0"
    )
    close_up = study.close_up(2, 1)
    np.testing.assert_allclose(
        close_up.sharpe, rows.set_index("criterion")["sharpe"][close_up.sharpe.index]
    )
    gains = (close_up.position * close_up.out_of_sample.diff().shift(-1)).sum()
    np.testing.assert_allclose(
        close_up.wealth.iloc[-1], 1 + gains - close_up.cumulative_cost.iloc[-1]
    )
    delayed = run_study(market(9, 300), delay=1, **GRID, **SHORT)
    np.testing.assert_allclose(study.episodes["sharpe_delayed"], delayed.episodes["sharpe"])


def test_ruin_and_failure_are_kept_and_counted():
    panel = ragged(days=300)
    panel.iloc[59, :-1] = np.nan  # the first window has no pool
    grid = GRID | {"min_variances": (0.3, 500)}
    found = run_study(
        panel, criteria=["crossing"], rule="literal", kelly=1, max_leverage=None, **grid, **SHORT
    )
    episodes, summary = found.episodes, found.summary()
    assert episodes.query("window == 0")["reason"].str.contains("eligible").all()
    assert (episodes.query("min_variance == 500")["status"] == "failed").all()
    ruined = episodes[episodes["ruined"]]
    assert len(ruined) == summary["ruined_episodes"] == found.curves["ruined"].sum() > 0
    assert (ruined["total_return"] == -1).all()
    assert ruined["sharpe"].notna().all()
    assert (
        summary["failed_episodes"]
        == found.curves["failed"].sum()
        == (episodes["reason"] != "").sum()
    )
    assert found.curves["episodes"].sum() == len(episodes)


def test_overlapping_trading_periods_are_flagged(study):
    crowded = run_study(market(9, 90), criteria=["pca"], **GRID, **SHORT)
    flagged = ["overlap" in " ".join(one.summary()["data"]["warnings"]) for one in (crowded, study)]
    assert flagged == [True, False]


@pytest.mark.parametrize(
    "bad", [{"window": 3}, {"pools": 0}, {"criteria": ["x"]}, {"baskets": 2}, {"jobs": 0}]
)
def test_a_bad_option_is_named(bad):
    with pytest.raises(SettingsError, match=next(iter(bad))):
        run_study(market(9, 300), **(GRID | bad))


def test_too_few_bars_say_how_many_are_needed():
    with pytest.raises(DataError, match="274 bars"):
        run_study(market(9, 260))


@pytest.mark.parametrize(
    "frictions",
    [
        {"spread": 0.0004},
        {"unit": "bp", "commission": 12},
        {"commission": {"*": 0.001, "SIM002": 0.004, "SIM005": 0.002}, "band": 0.5},
    ],
    ids=str,
)
def test_a_study_pays_the_frictions_that_a_backtest_does(frictions, tmp_path):
    panel, one = market(days=80), {"criterion": "pca", **SHORT}
    alone = backtest(panel, engine="arrays", **one, **frictions)
    grid = {
        "windows": 1,
        "pools": 1,
        "jobs": 1,
        "costs": [alone.commission],
        "checkpoint": tmp_path,
    }
    run_study(panel, commission=alone.commission, band=frictions.get("band", 0), **grid, **one)
    study = run_study(panel, **grid, **one, **frictions)
    fees = pd.Series(frictions.get("spread", 0.0) + 0.0009, panel.columns)
    if "unit" in frictions:
        fees = 0.0012 * panel.iloc[-1]
    elif "band" in frictions:
        fees = pd.Series(frictions["commission"]).reindex(panel.columns).fillna(0.001)
    closing = alone.positions.iloc[-1].abs() @ fees
    expected = (alone.equity.iloc[-1] - closing) / 1e5 - 1
    assert study.episodes["total_return"][0] == pytest.approx(expected, abs=1e-12)
    assert study.summary()["results"][0]["cost_unit"] == alone.summary()["cost_unit"]


def test_a_study_says_why_a_friction_cannot_apply():
    one = {"windows": 1, "pools": 1, "criterion": "pca", "jobs": 1, **SHORT}
    for name in ("cash", "min_fee"):
        with pytest.raises(SettingsError, match=f"no account size, so {name} does not apply"):
            run_study(market(), **{name: 5}, **one)
    with pytest.raises(DataError, match="spread has nothing for"):
        run_study(market(), spread={"SIM001": 0.001}, **one)
