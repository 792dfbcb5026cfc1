"""The presets for shares: what they stand for, what they yield to, and what they find."""

import json

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev import backtest, run_sweep
from meanrev.errors import DataWarning, SettingsError
from meanrev.feeds import add_panel, read_panel, simulate_contracts, simulate_shares
from meanrev.feeds.simulated_files import write_simulated_shares
from meanrev.settings.catalogue import SHARE_PRESETS
from meanrev.strategies import BasketStrategy, PerContractCommission
from run_backtest import main

MARKET = {"assets": 8, "days": 330, "planted": 2}
PANEL = simulate_shares(**MARKET)[0]
COSTS = [0, 1, 2, 3, 5, 10, 15, 20]
each_preset = pytest.mark.parametrize("preset", SHARE_PRESETS)


def run(panel=PANEL, sectors=None, **settings):
    return backtest(panel, sectors, **{"preset": "shares", "engine": "arrays"} | settings)


def legs_of(result):
    return {len(weights) for weights in result.refits["weights"] if weights}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_simulated_shares(tmp_path_factory.mktemp("prices"), **MARKET)[0][0].parent


def command(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("seed", range(2))
def test_it_pays_on_planted_baskets_at_a_modest_size_and_not_on_the_same_shares_without(seed):
    planted, none = (run(simulate_shares(seed=seed, planted=n)[0]) for n in (3, 0))
    assert planted.summary()["verdict"] == "pays"
    assert none.summary()["verdict"] in ("loses", "no_edge")
    for result in (planted, none):
        assert 0.5 < result.leverage.mean() < result.leverage.max() < 1.05
        assert 0.02 < result.returns.std() * 252**0.5 < 0.1


def test_a_cointegrated_pair_pays_and_is_hedged():
    result = run(simulate_shares(assets=2, planted=1)[0])
    assert result.summary()["verdict"] == "pays"
    assert result.net_exposure.abs().mean() < 0.05 * result.leverage.mean()


def test_it_stands_for_its_settings_and_frictions_in_both_engines():
    frictions = {"unit": "bp", "commission": 2, "costs": COSTS, "delay": 1}
    baskets = {"rebase": True, "min_variance": 0, "baskets": 5, "size": 3, "pool_size": (3, 12)}
    spelled = run(preset=None, **frictions, **baskets)
    for engine in ("arrays", "cerebro"):
        result = run(engine=engine)
        pd.testing.assert_frame_equal(result.curve, spelled.curve, rtol=1e-7)
        np.testing.assert_allclose(result.equity, spelled.equity, rtol=1e-9)
    trades = result.trades
    np.testing.assert_allclose(trades["fee"], 2e-4 * (trades["quantity"] * trades["price"]).abs())


def test_pairs_are_five_different_ones_traded_at_thresholds():
    result = run(preset="pairs")
    spelled = run(size=2, pool_size=2, rule="zscore", max_hold=38)
    assert result.equity.equals(spelled.equity)
    assert len(result.round_trips) > 0
    for _, book in result.refits.groupby("date"):
        assert len({frozenset(weights) for weights in book["weights"]}) == 5


@each_preset
@pytest.mark.parametrize("assets", [2, 3])
def test_a_few_assets_are_no_fault(preset, assets):
    result = run(PANEL.iloc[:, :assets], preset=preset)
    assert (result.refits["status"] == "ok").all()
    assert result.summary()["alerts"] == []


def test_baskets_that_the_user_asks_for_and_cannot_have_are_still_reported():
    with pytest.warns(UserWarning, match="no refit found a second basket"):
        assert run(PANEL.iloc[:, :2], baskets=5).summary()["short_books"] == 3


@each_preset
@pytest.mark.parametrize(
    ("given", "legs"),
    [
        ({"size": 4}, {4}),
        ({"size": 2}, {2}),
        ({"pool_size": 2}, {2}),
        ({"sparsity": 0.5, "baskets": 1}, {4}),
        ({"weights": PANEL.attrs["planted"]}, {2, 3}),
        ({"book": "factor"}, {8}),
    ],
)
def test_what_is_given_wins_with_no_warning_of_the_presets_values(preset, given, legs):
    result = run(preset=preset, **given)
    assert legs_of(result) == legs
    assert result.summary()["warnings"] == []
    pd.testing.assert_series_equal(backtest(PANEL, **result.settings).equity, result.equity)


@each_preset
@pytest.mark.parametrize(
    "given",
    [
        {"criterion": "johansen"},
        {"criterion": "sparse_pca"},
        {"criterion": lambda prices: np.linalg.eigh(np.cov(prices.T))[1][:, 0]},
        {"book": "anchored"},
    ],
)
def test_baskets_stay_small_with_another_criterion_or_book(preset, given):
    result = run(preset=preset, **given)
    assert legs_of(result) == {SHARE_PRESETS[preset]["size"]}
    assert result.summary()["warnings"] == []


def test_a_value_that_is_given_wins_even_at_its_default():
    given = {"delay": 0, "baskets": 1, "size": None}
    assert run(**given).settings.items() >= given.items()
    assert run(preset="pairs", max_hold=None).settings["max_hold"] is None
    assert run(preset="pairs", rule="jurek_yang").settings["max_hold"] is None


@each_preset
def test_baskets_keep_to_small_sectors(preset):
    sectors = dict(zip(PANEL, "aaaabbbb", strict=True))
    for weights in run(sectors=sectors, preset=preset).refits["weights"]:
        assert len({sectors[leg] for leg in weights}) == 1


def test_frictions_that_are_given_win():
    result = run(commission=7, costs=[4])
    assert (result.commission, list(result.curve.index)) == (7, [4])
    assert run(commission=0).trades["fee"].sum() == 0
    summary = run(commission={"SIM001": 5}).summary()
    assert (summary["commission"], summary["commission_by_asset"]) == (2, {"SIM001": 5})


def test_basis_points_are_never_charged_as_money():
    result = run(unit="contract")
    assert (result.commission, result.curve.index.max()) == (0.09, 0.17)
    assert run(unit="contract", commission=0.005).commission == 0.005


@each_preset
def test_contracts_are_refused(preset):
    with pytest.raises(SettingsError, match=r"trades the prices of shares.*preset='robust'"):
        run(simulate_contracts(assets=3, days=230), preset=preset)


def in_a_cerebro(preset, **commission):
    cerebro = bt.Cerebro(stdstats=False)
    add_panel(cerebro, PANEL)
    cerebro.broker.setcash(100_000)
    cerebro.broker.addcommissioninfo(PerContractCommission(**commission))
    cerebro.addstrategy(BasketStrategy, preset=preset)
    return cerebro.run()[0]


@each_preset
def test_in_a_users_cerebro_the_broker_has_the_commission(preset):
    by_value = {"commtype": bt.CommInfoBase.COMM_PERC, "percabs": True}
    result = in_a_cerebro(preset, commission=0.0004, **by_value).result()
    expected = run(preset=preset, commission=4)
    np.testing.assert_allclose(result.equity, expected.equity, rtol=1e-9)
    pd.testing.assert_frame_equal(result.curve, expected.curve, rtol=1e-6)

    free = in_a_cerebro(preset, commission=0).result()
    assert (free.commission, list(free.curve.index)) == (0, COSTS)
    each_share = in_a_cerebro(preset, commission=0.005).result()
    assert (each_share.commission, each_share.curve.index.max()) == (0.005, 0.17)


def test_a_sweep_has_its_frictions_whether_the_preset_is_fixed_or_swept(folder):
    how = {"jobs": 1, "choose_after": 30}
    fixed = run_sweep(folder, grid={"delay": [1]}, preset="shares", **how)
    swept = run_sweep(folder, grid={"preset": iter(SHARE_PRESETS)}, **how)
    assert fixed.summary()["commission"] == swept.summary()["commission"] == 2
    np.testing.assert_allclose(fixed.table["total_return"], run().curve["total_return"])
    for preset, rows in swept.table.groupby("preset"):
        assert list(rows["cost"]) == COSTS
        np.testing.assert_allclose(rows["total_return"], run(preset=preset).curve["total_return"])


def test_adjusted_closes_are_read_wherever_a_preset_is_named(folder, tmp_path, capsys):
    expected, out = run().summary()["total_return"], ("--out", tmp_path / "out")
    assert run(folder).summary()["total_return"] == expected
    (config := tmp_path / "run.toml").write_text('preset = "shares"\nengine = "arrays"')
    summary = command(capsys, folder, "--config", config, *out)
    assert summary["results"][0]["total_return"] == expected
    assert (summary["data"]["simulated"], summary["data"]["implied_vol"]) == (True, False)
    grid = ("--grid", f"preset={','.join(SHARE_PRESETS)}", "--jobs", 1, "--choose-after", 30)
    sweep = command(capsys, "sweep", folder, *grid, *out)
    assert (sweep["data"]["sha256"], sweep["commission"]) == (summary["data"]["sha256"], 2)
    as_traded = command(capsys, folder, "--config", config, "--value", "Close", *out)
    assert as_traded["data"]["sha256"] != summary["data"]["sha256"]


def test_beside_a_carry_the_closes_are_as_traded_so_no_dividend_counts_twice(folder):
    with pytest.warns(DataWarning, match="Closes were read as traded"):
        result = run(folder, carry=PANEL * 0)
    assert result.equity.equals(run(read_panel(folder, value="Close")).equity)
    assert not result.equity.equals(run().equity)


@each_preset
def test_the_ticket_is_that_of_the_backtest(preset, folder, capsys):
    ticket = command(capsys, "signal", folder, "--preset", preset)
    targets = run(preset=preset).next_targets
    wanted = {row["asset"]: row["contracts"] for row in ticket["positions"] if row["contracts"]}
    assert wanted == pytest.approx(targets[targets != 0].to_dict())


def test_with_no_data_the_command_runs_on_simulated_shares(tmp_path, capsys):
    words = ("--preset", "shares", "--engine", "arrays", "--out-of-sample", 300, "--out", tmp_path)
    (result,) = command(capsys, *words)["results"]
    assert (result["tradable"], result["cost_unit"]) == (True, "basis points of traded value")
    assert "on simulated data" in result["verdict_text"]
