"""The simulated market of shares has what it says it has, and nothing else to find."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kurtosis

from meanrev.errors import SettingsError
from meanrev.feeds import inspect_panel, read_panel, simulate_shares
from meanrev.panels.panel import is_simulated
from run_backtest import main


def simulate(folder, *words):
    return main(["simulate", "--shares", "--out", str(folder), "--days", "200", *words])


def test_shares_have_fat_tails_a_market_sectors_and_very_different_prices():
    panel, sectors = simulate_shares(days=3000)
    returns = panel.pct_change().dropna()
    sector = np.array(list(sectors.values()))
    same, pairs = sector[:, None] == sector, ~np.eye(len(sector), dtype=bool)
    correlation = returns.corr().to_numpy()
    assert correlation[same & pairs].mean() - 0.05 > correlation[~same].mean() > 0.2
    assert kurtosis(returns).min() > 1
    assert (returns.std() * 252**0.5).between(0.15, 0.4).all()
    assert panel.iloc[0].max() > 30 * panel.iloc[0].min()


def test_with_none_planted_a_past_return_says_nothing_of_the_next():
    returns = simulate_shares(assets=60, days=6000)[0].pct_change().dropna()
    own = returns.sub(returns.mean(axis=1), axis=0)
    variance_ratio = own.rolling(20).sum().var() / own.var() / 20
    assert variance_ratio.mean() == pytest.approx(1, abs=0.03)


def test_each_planted_basket_reverts_as_stated_and_no_other_share_changes():
    panel, sectors = simulate_shares(days=6000, planted=3)
    planted = panel.attrs["planted"]
    assert [len(basket) for basket in planted] == [2, 3, 2]
    for basket in planted:
        gap = panel[list(basket)] @ pd.Series(basket) / panel[next(iter(basket))]
        assert np.log(0.5) / np.log(gap.autocorr()) == pytest.approx(6.6, abs=1.2)
        assert (gap.mean(), gap.std()) == pytest.approx((0, 0.014), abs=0.002)
        assert len({sectors[leg] for leg in basket}) == 1
    changed = (panel != simulate_shares(days=6000)[0]).any()
    assert set(panel.columns[changed]) == {next(iter(basket)) for basket in planted}


@pytest.mark.parametrize("seed", range(5))
def test_the_market_is_labelled_and_has_nothing_that_looks_like_bad_data(seed):
    panel = simulate_shares(seed=seed, planted=3)[0]
    assert is_simulated(panel)
    assert not inspect_panel(panel).findings


def test_more_baskets_than_the_shares_can_hold_are_refused():
    with pytest.raises(SettingsError, match="6 assets have room for 2 planted baskets, and not 3"):
        simulate_shares(assets=6, planted=3)


def test_the_command_writes_that_market_as_ordinary_price_files(tmp_path, capsys):
    assert simulate(tmp_path, "--assets", "8", "--planted", "1", "--seed", "4") == 0
    panel = simulate_shares(assets=8, days=200, seed=4, planted=1)[0]
    read = read_panel(tmp_path, value="Adj Close")
    assert is_simulated(read)
    np.testing.assert_array_equal(read, panel)
    hedge = panel.attrs["planted"][0]["SIM002"]
    assert f"Planted: SIM001=1,SIM002={hedge}\n" in capsys.readouterr().err

    bars = pd.concat(map(pd.read_csv, tmp_path.iterdir()))
    assert list(bars) == ["Date", "Open", "High", "Low", "Close", "Adj Close", "Volume"]
    assert (bars["High"] >= bars[["Open", "Close"]].max(axis=1)).all()
    assert (bars["Low"] <= bars[["Open", "Close"]].min(axis=1)).all()
    assert (bars["Volume"] > 0).all()
    assert (bars.loc[199, "Close"] == bars.loc[199, "Adj Close"]).all()
    assert (bars.loc[0, "Close"] > bars.loc[0, "Adj Close"]).any()  # by the dividends since


def test_a_smaller_market_leaves_no_share_of_the_last_one(tmp_path):
    assert simulate(tmp_path, "--assets", "5") == simulate(tmp_path, "--assets", "2") == 0
    assert sorted(x.name for x in tmp_path.iterdir()) == ["SIM001.csv", "SIM002.csv"]


@pytest.mark.parametrize("name", ["KO.csv", "SIM001.csv"])
def test_a_folder_of_the_users_own_prices_is_left_alone(tmp_path, capsys, name):
    (tmp_path / name).write_text("Date,Close\n2020-01-02,55\n")
    assert simulate(tmp_path) == 2
    assert f"{name} is not a simulated share" in capsys.readouterr().err
    assert [x.name for x in tmp_path.iterdir()] == [name]


def test_a_flag_of_the_other_market_is_refused(tmp_path, capsys):
    assert simulate(tmp_path, "--mispricing", "0.05") == 2
    assert main(["simulate", "--out", str(tmp_path), "--planted", "1"]) == 2
    assert "--planted needs --shares" in capsys.readouterr().err
