"""The simulated option chain: its shape, and that it is fair unless it is told not to be."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from meanrev import SettingsError, backtest
from meanrev.feeds import simulate_contracts, simulate_panel

SMALL = simulate_contracts(4, 120)
OPTION = ["asset", "expiry", "strike"]


def test_it_is_a_liquid_monthly_chain_on_the_simulated_panels_tickers_and_dates():
    panel, quotes = simulate_panel(4, 120)[0], SMALL.quotes
    assert SMALL.simulated
    pd.testing.assert_frame_equal(SMALL.panel().isna(), panel.isna(), check_freq=False)
    assert (quotes["expiry"].dt.day.between(15, 21) & (quotes["expiry"].dt.day_of_week == 4)).all()
    assert not quotes.duplicated(["date", *OPTION]).any()
    assert SMALL.spreads().stack().between(0.0001, 0.001).all()
    share = SMALL.shares.stack()[pd.MultiIndex.from_frame(quotes[["date", "asset"]])].to_numpy()
    np.testing.assert_allclose(quotes["call"] - quotes["put"], share - quotes["strike"], atol=2e-4)


def test_the_seed_alone_decides_the_market():
    assert simulate_contracts(4, 120).digest == SMALL.digest
    assert simulate_contracts(4, 120, seed=1).digest != SMALL.digest


def test_a_pricing_error_has_its_stated_size_and_leaves_the_shares_alone():
    fair, wrong = (simulate_contracts(12, 500, mispricing=x) for x in (0, 0.05))
    pd.testing.assert_frame_equal(fair.shares, wrong.shares)
    error = np.log(wrong.panel() / fair.panel())
    assert error.stack().std() == pytest.approx(0.05, rel=0.07)
    assert error.corrwith(error.shift(5)).mean() == pytest.approx(0.5, abs=0.07)


def hedged_gains(contracts):
    """Of each day's straddles at the money, until the next close, in log volatility."""
    prices = contracts.quotes.assign(price=lambda x: x["call"] + x["put"])
    prices = prices.set_index(["date", *OPTION])["price"]
    held, dates = contracts.expiries, contracts.shares.index
    held = held[((held["expiry"] - held["date"]).dt.days > 15) & (held["date"] < dates[-1])]
    later = held.assign(date=dates[dates.get_indexer(held["date"]) + 1])

    def at(table, rows, keys):
        return table.reindex(pd.MultiIndex.from_frame(rows[keys])).to_numpy()

    before, after = (at(prices, x, ["date", *OPTION]) for x in (held, later))
    share, next_share = (at(contracts.shares.stack(), x, ["date", "asset"]) for x in (held, later))
    width = held["iv"] * np.sqrt((held["expiry"] - held["date"]).dt.days / 365)
    delta = 2 * norm.cdf(np.log(share / held["strike"]) / width + width / 2) - 1
    log_iv = np.log(contracts.panel())
    dear = at((log_iv - log_iv.ewm(halflife=10).mean()).stack(), held, ["date", "asset"])
    return held.assign(gain=(after - before - delta * (next_share - share)) / before, dear=dear)


def t_statistic(values, dates):
    daily = values.groupby(dates).mean()
    return daily.mean() / daily.sem()


def test_a_hedged_straddle_gains_nothing_on_any_weekday_or_when_volatility_is_high():
    held = hedged_gains(simulate_contracts(40, 1000))
    gain, dates = held["gain"], held["date"]
    assert gain.notna().all()
    assert abs(t_statistic(gain * held["dear"], dates)) < 2.5
    for days in (dates.dt.day_of_week == 4, dates.dt.day_of_week < 4):
        assert abs(t_statistic(gain[days], dates[days])) < 2.5
    held = hedged_gains(simulate_contracts(40, 1000, mispricing=0.05))
    assert t_statistic(held["gain"] * held["dear"], held["date"]) < -5


def test_a_held_straddle_never_loses_its_quote():
    settings = {"weights": {"SIM001": 1, "SIM002": -1}, "in_sample": 20, "unit": "option"}
    result = backtest(simulate_contracts(2, 600), engine="arrays", **settings)
    assert (result.trades["reason"] == "roll").sum() > 100
    assert result.summary()["model_marks"] == 0


@pytest.mark.parametrize(
    "wrong", [{"assets": 0}, {"days": 2.5}, {"days": 10**6}, {"mispricing": 5}, {"seed": -1}]
)
def test_an_argument_out_of_range_is_named(wrong):
    with pytest.raises(SettingsError, match=next(iter(wrong))):
        simulate_contracts(**wrong)


def at_no_cost(seed):
    contracts = simulate_contracts(12, 600, seed)
    costs = {"commission": 0, "spread_share": 0, "hedge_cost": 0}
    settings = {"preset": "robust", "engine": "arrays", "unit": "option", "in_sample": 100}
    return backtest(contracts, out_of_sample=100, costs=[0], **settings, **costs)


def test_on_fair_markets_the_series_earns_much_and_the_straddles_nothing():
    runs = [at_no_cost(seed) for seed in range(6)]
    sharpe = pd.DataFrame([run.ladder["sharpe"] for run in runs])
    assert sharpe["late"].min() > 3
    assert abs(sharpe["contracts"].mean()) < 2 / np.sqrt(6 * 500 / 252)  # two standard errors


@pytest.mark.parametrize(("mispricing", "verdict"), [(0, "loses"), (0.05, "pays")])
def test_only_a_planted_error_pays_after_every_cost(mispricing, verdict):
    contracts = simulate_contracts(mispricing=mispricing)
    result = backtest(contracts, preset="robust", engine="arrays", unit="option", costs=[0.65])
    assert result.summary()["verdict"] == verdict
