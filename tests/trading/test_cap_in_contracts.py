"""With contracts, leverage and its cap go by what is held, whatever panel gives the signals."""

import backtrader as bt
import numpy as np
import pytest

from meanrev import backtest, run_sweep
from meanrev.feeds import simulate_contracts
from meanrev.strategies import PerContractCommission
from tests.markets import cerebro_for

CONTRACTS = simulate_contracts(assets=4, days=130)
VOLATILITY = CONTRACTS.panel()
RUN = {"contracts": CONTRACTS, "in_sample": 60, "out_of_sample": 20, "max_leverage": 0.05}
SIGNALS = {"variance": VOLATILITY**2, "a tenth": VOLATILITY / 10, "doubled": VOLATILITY * 2}


def assert_capped(result, rtol=1e-9):
    true = ((result.positions.abs() * VOLATILITY).sum(axis=1) / result.equity)[59:]
    np.testing.assert_allclose(result.leverage, true, rtol=1e-9)
    assert true[:-1].max() == pytest.approx(0.05, rel=rtol)


@pytest.mark.parametrize("engine", ["arrays", "cerebro"])
@pytest.mark.parametrize("rule", ["jurek_yang", "filtered"])
@pytest.mark.parametrize("signal", SIGNALS)
def test_the_cap_holds_and_is_what_the_result_shows(signal, rule, engine):
    assert_capped(backtest(SIGNALS[signal], rule=rule, unit="option", engine=engine, **RUN))


def test_whole_contracts_stay_under_the_cap():
    result = backtest(SIGNALS["a tenth"], lot=1, cash=1e7, unit="option", engine="arrays", **RUN)
    assert_capped(result, rtol=0.01)
    assert result.leverage[:-1].max() <= 0.05


def test_in_a_users_own_cerebro():
    cerebro = cerebro_for(SIGNALS["a tenth"], PerContractCommission(commission=0.65), **RUN)
    cerebro.addanalyzer(bt.analyzers.GrossLeverage, _name="gross")
    (strategy,) = cerebro.run()
    assert_capped(strategy.result())
    assert 0.04 < max(strategy.analyzers.gross.get_analysis().values()) < 0.06


def test_in_a_sweep():
    run = RUN | {"unit": "option"}
    sweep = run_sweep(
        SIGNALS["variance"], grid={"delay": [0]}, costs=[0.65], jobs=1, choose_after=20, **run
    )
    alone = backtest(SIGNALS["variance"], engine="arrays", **run)
    np.testing.assert_allclose(sweep.returns.iloc[:, 0].dropna(), alone.returns, atol=1e-12)


def test_the_rungs_on_the_series_are_capped_by_the_series():
    panel, series = SIGNALS["a tenth"], RUN | {"contracts": None}
    listed = backtest(panel, commission=0, unit="option", engine="arrays", **RUN)
    alone = backtest(panel, commission=0, engine="arrays", **series)
    assert listed.ladder["total_return"]["close"] == pytest.approx(alone.summary()["total_return"])
