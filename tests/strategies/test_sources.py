"""A prepared run's bars, and the same bars read from feeds, make one run."""

import numpy as np
import pandas as pd
import pytest

from meanrev import DataError
from meanrev.strategies import backtest
from tests.stand_ins import OWN, build, finish, heard, holes, trio

PANEL = holes(trio())
FRICTIONS = {
    "borrow_rate": 0.2,
    "carry": pd.DataFrame(0.01, PANEL.index, PANEL.columns) * [1, -2, 3],
    "blackout": pd.DataFrame(
        {"date": [PANEL.index[35], PANEL.index[-1] + pd.offsets.BDay()], "ticker": "A1"}
    ),
}


@pytest.mark.parametrize("execution", ["close", "market"])
@pytest.mark.parametrize("frictions", [{}, FRICTIONS], ids=["plain", "frictions"])
def test_backtest_is_the_strategy_in_a_users_own_cerebro(execution, frictions):
    settings = {"execution": execution, **frictions}
    theirs = finish(build(PANEL, **settings))[0]
    ours, _ = heard(lambda: backtest(PANEL, commission=0.01, costs=[0], **OWN, **settings))
    assert ours.positions.any(axis=None)
    # A market order sent at the last close would fill in the blackout that follows it.
    assert ours.targets.any() != (bool(frictions) and execution == "market")
    for table in ("equity", "positions", "targets", "attribution"):
        np.testing.assert_allclose(getattr(ours, table), getattr(theirs, table), 1e-12, 1e-9)


def ticks(step):
    return PANEL.set_axis(pd.date_range("2024-03-01 10:00", periods=len(PANEL), freq=step))


@pytest.mark.parametrize("execution", ["close", "market"])
def test_bars_a_few_microseconds_apart_are_each_traded(execution):
    quick, daily = (
        heard(lambda x=panel: backtest(x, commission=0.01, costs=[0], execution=execution, **OWN))
        for panel in (ticks("20us"), PANEL)
    )
    np.testing.assert_allclose(quick[0].equity, daily[0].equity, rtol=1e-12)


def test_bars_that_backtrader_cannot_tell_apart_are_refused():
    with pytest.raises(DataError, match=r"10:00:00\.000003 is too close.*engine='arrays'"):
        backtest(ticks("3us"), commission=0.01, **OWN)
