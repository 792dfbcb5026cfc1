"""Refits that are fixed to the calendar."""

import numpy as np
import pandas as pd
import pytest

from meanrev import DataError, MeanrevWarning, SettingsError, run_study, run_sweep
from meanrev.strategies import backtest
from tests.markets import cerebro_for, market, ragged

FIT = {"in_sample": 60, "pool_size": (4, 5), "criterion": "sparse_pca"}


def refit_dates(panel, every):
    return backtest(panel, refit_every=every, engine="arrays", **FIT).refits["date"].tolist()


@pytest.mark.parametrize("every", ["MS", "ME", "BMS", "W-FRI", "W-TUE", "QS", "QE", "D"])
def test_refits_fall_on_the_first_bar_of_each_period_as_pandas_has_it(every):
    panel = market(days=140).drop(pd.Timestamp("2015-06-01"))
    firsts = panel.index.to_series().resample("MS" if every == "BMS" else every).first().dropna()
    assert refit_dates(panel, every) == [
        x for x in firsts if panel.index[59] <= x < panel.index[-1]
    ]


@pytest.mark.parametrize("every", ["MS", "2MS", "2W-FRI", "10D"])
def test_the_dates_and_targets_do_not_depend_on_where_the_file_starts(every):
    panel = market(days=200)
    whole = backtest(panel, refit_every=every, engine="arrays", **FIT)
    for start in (3, 8, 27):
        part = backtest(panel.iloc[start:], refit_every=every, engine="arrays", **FIT)
        assert part.refits["date"].tolist() == whole.refits["date"].tolist()[-len(part.refits) :]
        shares = (x.targets / x.equity.iloc[-1] for x in (part, whole))
        np.testing.assert_allclose(*shares, rtol=1e-9)


@pytest.mark.parametrize("settings", [{}, {"risk_aversion": 4, "delay": 1}], ids=str)
def test_both_engines_a_users_cerebro_and_a_sweep_agree(settings):
    panel, settings = ragged(), FIT | settings
    arrays = backtest(panel, refit_every="MS", engine="arrays", cash=1e4, **settings)
    assert arrays.returns.index[0] == pd.Timestamp("2015-04-02")
    cerebro = backtest(panel, refit_every="MS", cash=1e4, **settings)
    with pytest.warns(MeanrevWarning, match="takes the place of out_of_sample"):
        own = cerebro_for(panel, refit_every="MS", **settings).run()[0].result()
    for other in (cerebro, own):
        np.testing.assert_allclose(other.equity, arrays.equity, rtol=1e-9)
    grid = {"refit_every": [None, "MS"]}
    sweep = run_sweep(panel, grid=grid, costs=[0.0009], jobs=1, choose_after=20, **settings)
    np.testing.assert_allclose(sweep.returns[1].dropna(), arrays.returns, atol=1e-12)
    assert sweep.table["sharpe_low"][1] == pytest.approx(arrays.curve["sharpe_low"][0.0009])


def test_the_hedging_demand_looks_to_the_next_calendar_refit():
    panel = market(days=121)  # weekdays from a Friday, so that bar 61 is a Monday
    settings = FIT | {"in_sample": 62, "risk_aversion": 4, "engine": "arrays"}
    counted = backtest(panel, out_of_sample=5, **settings).positions
    assert backtest(panel, refit_every="W-FRI", **settings).positions.equals(counted)


@pytest.mark.parametrize("engine", ["cerebro", "arrays"])
def test_what_cannot_work_is_refused(engine):
    with pytest.raises(DataError, match="no period starts"):
        backtest(market(), refit_every="YS", engine=engine, **FIT)
    for bad in ("monthly", 21, "0D", "-1MS"):
        with pytest.raises(SettingsError, match="such as 'MS'"):
            backtest(market(), refit_every=bad, engine=engine, **FIT)
    with pytest.raises(SettingsError, match="refit_every does not apply"):
        run_study(market(), refit_every="MS", windows=1, **FIT)
