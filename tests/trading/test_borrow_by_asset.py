"""A borrow rate for each asset, against the accounting identity in a plain loop."""

import json

import numpy as np
import pytest

from meanrev import SettingsError, backtest, load_results, run_study, run_sweep
from meanrev.run_backtest import main
from tests.markets import SHORT, WINDOWS, cerebro_for, identity, market, planted_pair
from tests.stand_ins import heard

PANEL = market()
GIVEN = {"SIM006": 0.9, "SIM002": 0.4, "SIM004": 0.0, "*": 0.05}
RATES = np.array([0.05, 0.4, 0.05, 0.0, 0.05, 0.9, 0.05])
# Some assets are in no basket, so the others' columns are renumbered for trading.
OWN = WINDOWS | {"weights": [{"SIM002": 1, "SIM006": -1}, {"SIM004": 1, "SIM007": -1}]}


@pytest.mark.parametrize("engine", ["cerebro", "arrays"])
def test_each_short_leg_pays_its_own_rate_in_the_run_and_on_its_curve(engine):
    result = backtest(PANEL, borrow_rate=GIVEN, costs=[0.0009], engine=engine, **OWN)
    expected = identity(PANEL, result.positions, 100_000, 0.0009, RATES)
    np.testing.assert_allclose(result.equity, expected, rtol=1e-10)
    assert result.curve["sharpe"].item() == pytest.approx(result.summary()["sharpe"])


@pytest.mark.parametrize("execution", ["close", "market"])
def test_a_users_broker_is_charged_by_asset(execution):
    (strategy,) = cerebro_for(PANEL, borrow_rate=GIVEN, execution=execution, **OWN).run()
    result = strategy.result()
    nights = PANEL.index.to_series().diff().dt.days
    shorted = (-result.positions.clip(upper=0) * PANEL).shift().mul(nights / 365, axis=0).sum()
    assert (shorted > 0).sum() == 4
    np.testing.assert_allclose(result.attribution["interest"], shorted * RATES, atol=1e-9)


def test_a_sweep_mixes_numbers_and_mappings():
    values, costs = [0, GIVEN, 0.3, {"SIM006": 2}], [0.0003, 0.0009]
    grid = {"borrow_rate": values}
    table = run_sweep(PANEL, grid=grid, costs=costs, choose_after=30, jobs=1, **OWN).table
    each = [backtest(PANEL, borrow_rate=x, costs=costs, engine="arrays", **OWN) for x in values]
    assert list(table["sharpe"]) == pytest.approx([x for one in each for x in one.curve["sharpe"]])
    assert table["sharpe"].nunique() == 8


def test_a_studys_episodes_pay_for_their_own_legs():
    def profits(rate):
        grid = {"windows": 2, "pools": 4, "criteria": ["sparse_pca"], "sparsities": [0.3]}
        study = run_study(PANEL, borrow_rate=rate, costs=[0], jobs=1, **grid, **SHORT)
        return study.baskets["weights"], study.episodes["sharpe"]

    (weights, free), (_, charged) = profits(0), profits(0.5)
    assert (charged != free).all()
    for episode in (0, 7):
        legs = weights[episode]
        assert profits(dict.fromkeys(legs, 0.5))[1][episode] == charged[episode]
        assert profits(dict.fromkeys(legs, 0) | {"*": 0.5})[1][episode] == free[episode]


@pytest.mark.parametrize(
    ("rate", "left_out"),
    [({"A0": 0.1}, True), ({"*": 0}, True), ({"A0": 0.1, "A1": 0.2}, False), ({"*": 0.1}, False)],
)
def test_borrowing_is_left_out_if_any_short_leg_was_free(rate, left_out):
    panel = planted_pair(days=250).assign(A2=lambda x: x["A0"][::-1].to_numpy())
    settings = WINDOWS | {"weights": {"A0": 1, "A1": -1}, "unit": "bp", "borrow_rate": rate}
    settings |= {"commission": 1, "tradable": True}
    result = backtest(panel, engine="arrays", **settings)
    sweep = run_sweep(panel, grid={"kelly": [0.01, 0.02]}, choose_after=30, jobs=1, **settings)
    for one in (result, sweep):
        assert ("borrow" in one.summary()["left_out"]) == left_out


@pytest.mark.parametrize("run", [backtest, run_study])
def test_a_ticker_that_is_not_in_the_panel_is_an_error(run):
    with pytest.raises(SettingsError, match="borrow_rate names 'KO'"):
        run(PANEL, borrow_rate={"KO": 0.1}, **SHORT)


@pytest.mark.parametrize("engine", ["cerebro", "arrays"])
def test_a_guessed_ticker_is_warned_of_once(engine):
    rate = {"SIM002 LN Equity": 0.1}
    _, said = heard(lambda: backtest(PANEL, borrow_rate=rate, engine=engine, **OWN).summary())
    assert sum("borrow_rate" in text for text in said) == 1


@pytest.mark.parametrize("how", ["flag", "config"])
def test_the_command_reads_it_and_the_saved_run_keeps_it(how, tmp_path, capsys):
    PANEL.to_csv(data := tmp_path / "iv.csv")
    (config := tmp_path / "run.toml").write_text('borrow_rate = { SIM002 = 0.4, "*" = 0.05 }')
    words = ["--borrow-rate", "SIM002=0.4,0.05"] if how == "flag" else ["--config", str(config)]
    words += ["--in-sample", "60", "--criterion", "pca"]
    assert not main([str(data), *words, "--out", str(tmp_path / "out")])
    assert load_results(tmp_path / "out").settings["borrow_rate"] == {"SIM002": 0.4, "*": 0.05}
    capsys.readouterr()
    assert not main(["signal", str(data), *words, "--json"])
    assert json.loads(capsys.readouterr().out)["positions"]
