import numpy as np
import pandas as pd
import pytest

from meanrev import DataError, SettingsError
from meanrev.feeds.carry import option_carry
from meanrev.feeds.simulate import simulate_panel, simulate_underlying
from meanrev.panels.panel import is_simulated


@pytest.fixture(scope="module")
def market():
    panel, _ = simulate_panel()
    return panel, simulate_underlying(panel)


def test_shares_are_seeded_and_labelled_and_leave_the_panel_alone(market):
    panel, shares = market
    assert shares.equals(simulate_underlying(panel, seed=0))
    assert not shares.equals(simulate_underlying(panel, seed=1))
    assert panel.equals(simulate_panel()[0])
    assert shares.index.equals(panel.index)
    assert shares.columns.equals(panel.columns)
    assert is_simulated(shares.rename(columns=str.lower))


def test_realised_variance_is_the_implied_with_a_market_factor(market):
    panel, shares = market
    returns = np.log(shares).diff()
    years = (panel.index[-1] - panel.index[0]).days / 365
    assert (returns**2).sum().sum() / years == pytest.approx((panel**2).mean().sum(), rel=0.05)
    assert 0.2 < returns.corr().to_numpy()[np.triu_indices(48, 1)].mean() < 0.4


def test_carry_takes_back_part_of_what_reversion_earns(market):
    panel, shares = market
    excess = np.log(panel / panel.ewm(halflife=40).mean())
    held = -excess.sub(excess.mean(axis=1), axis=0).shift()
    carry = option_carry(panel, shares)
    assert not carry.attrs["warnings"]
    assert 0.1 < -(held * carry).sum().sum() / (held * panel.diff()).sum().sum() < 0.7


@pytest.mark.parametrize("days", [1, 2])
def test_the_smallest_panels(days):
    assert simulate_underlying(simulate_panel(1, days)[0]).notna().all(axis=None)


def test_real_volatilities_get_no_invented_shares(market):
    real = pd.DataFrame({"AAA": 0.3}, pd.bdate_range("2024-01-01", periods=5))
    with pytest.raises(DataError, match="real closes"):
        simulate_underlying(real)
    with pytest.raises(SettingsError, match="seed"):
        simulate_underlying(market[0], seed=-1)
