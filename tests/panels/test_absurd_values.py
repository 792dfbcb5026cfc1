"""One corrupt cell is named and becomes a gap, before it can overflow anything."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev import DataError, DataWarning, find_pools, fit_basket, run_study, run_sweep
from meanrev.feeds import option_carry, read_panel
from meanrev.feeds.simulate import simulate_underlying
from meanrev.strategies import BasketStrategy, backtest
from tests.markets import SHORT, market

SHARES = simulate_underlying(market())
USES = {
    "read_panel": read_panel,
    "arrays": lambda x: backtest(x, criterion="pca", engine="arrays", **SHORT).positions,
    "cerebro": lambda x: backtest(x, criterion="pca", **SHORT).positions,
    "robust": lambda x: backtest(x, preset="robust", in_sample=60, engine="arrays").positions,
    "study": lambda x: run_study(x, windows=2, pools=1, criteria=["pca"], jobs=1, **SHORT).curves,
    "sweep": lambda x: run_sweep(x, grid={"criterion": ["pca"]}, jobs=1, **SHORT).returns,
    "iv": lambda x: option_carry(x, SHARES),
    "underlying": lambda x: option_carry(market(), 100 * x),
}


def with_cell(value):
    panel = market()
    panel.loc["2015-03-13", "SIM002"] = value
    return panel


@pytest.mark.parametrize("value", [1e300, 1e-320, 3.4e38])
@pytest.mark.parametrize("use", USES)
def test_an_absurd_value_is_named_and_is_a_gap(use, value):
    with pytest.warns(DataWarning) as caught:
        found = USES[use](with_cell(value))
    assert sum("became gaps: SIM002 on 2015-03-13" in str(x.message) for x in caught) == 1
    assert RuntimeWarning not in {x.category for x in caught}
    pd.testing.assert_frame_equal(found, USES[use](with_cell(np.nan)), check_exact=True)


@pytest.mark.filterwarnings("ignore::meanrev.DataWarning")
@pytest.mark.parametrize("value", [1e-18, 1e18])
@pytest.mark.parametrize("use", USES)
def test_the_most_extreme_prices_that_are_kept_overflow_nothing(use, value):
    assert read_panel(with_cell(value)).loc["2015-03-13", "SIM002"] == value
    assert np.isfinite(USES[use](with_cell(value)).select_dtypes("number")).any(axis=None)


@pytest.mark.parametrize("fit", [fit_basket, find_pools])
def test_a_fit_to_a_bare_table_names_the_cell(fit):
    with pytest.raises(DataError, match=r"SIM002 is 1e\+300 at 2015-03-13"):
        fit(with_cell(1e300))


@pytest.mark.parametrize("value", [1e300, 1e-320])
def test_a_users_own_feeds_are_checked_too(value):
    def final_value(cell):
        panel, cerebro = market(5), bt.Cerebro(stdstats=False)
        panel.loc["2015-05-13"] = cell
        for name, closes in panel.items():
            cerebro.adddata(bt.feeds.PandasData(dataname=closes.to_frame("close")), name=name)
        cerebro.addstrategy(BasketStrategy, criterion="pca", **SHORT)
        cerebro.run()
        return cerebro.broker.getvalue()

    with pytest.warns(DataWarning, match="became gaps: SIM001 on 2015-05-13"):
        found = final_value([value, 0.3, 0.3, 0.3, 0.3])
    assert found == final_value([np.nan, 0.3, 0.3, 0.3, 0.3]) != 10_000
