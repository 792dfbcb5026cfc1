"""With market orders, a bar's delay moves each fill to the next open, and keeps its fee."""

import pytest

from tests.markets import sharpe
from tests.stand_ins import START, PerShare, build, candles, finish, opens_of, trio

PANEL = trio()


def delayed(tally, opens, fees):
    after = dict(zip(PANEL.index, PANEL.index[1:], strict=False))
    tally.rows = [(date, name, 0.0, 0.0, fee * fees) for date, name, _, _, fee in tally.rows] + [
        (after[date], name, size, opens.at[after[date], name], 0.0)
        for date, name, size, *_ in tally.rows
        if date in after
    ]
    return pytest.approx(sharpe(tally.equity(PANEL)[START:]), abs=1e-9)


def test_a_fill_at_the_open_misses_that_days_move():
    result, tally, _ = finish(build(candles(PANEL), execution="market"))
    assert result.delayed_curve["sharpe"][0] == delayed(tally, opens_of(PANEL), fees=False)


def test_the_delayed_headline_pays_the_brokers_minimum_fee():
    result, tally, _ = finish(build(PANEL, PerShare(), max_leverage=0.05))
    assert result.summary()["delayed"]["sharpe"] == delayed(tally, PANEL, fees=True)
