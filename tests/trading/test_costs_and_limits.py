"""A new cost or a new limit is one class, which every account then obeys."""

import numpy as np
import pytest

from meanrev import backtest, run_sweep
from meanrev.feeds import simulate_contracts
from meanrev.settings.frictions import Frictions
from meanrev.strategies.runner import next_orders
from meanrev.trading import costs, limits
from tests.markets import planted_pair, sharpe

PANEL = planted_pair(days=300)
PAIR = {"weights": {"A0": 1, "A1": -1}, "in_sample": 100, "commission": 0.002, "kelly": 0.1}
ENGINES = pytest.mark.parametrize("engine", ["arrays", "cerebro"])


class StampDuty(costs.Cost):
    name = "stamp_duty"

    def per_unit(self, quote):
        return 0.0005 * quote.value


class Custody(costs.Cost):
    name = "custody"

    def of_holding(self, exposure, unit_values, days):
        return np.abs(exposure) * unit_values * 0.0001 * days


class ShareCount(limits.Cap):
    """No more shares than a thousandth of the wealth."""

    ceiling = 0.001

    def measure(self, ledger):
        return np.ones(ledger.exposure.shape[-1])


class LongOnly(limits.Limit):
    def apply(self, wanted, sizing):
        return np.maximum(wanted, 0.0)


def gains(positions):
    return (positions.shift() * PANEL.diff()).sum(axis=1)


@ENGINES
@pytest.mark.parametrize("cost", [StampDuty, Custody])
def test_a_new_cost_is_in_the_equity_the_curve_and_the_attribution(cost, engine, monkeypatch):
    monkeypatch.setattr(costs, "COSTS", [*costs.COSTS, cost])
    result = backtest(PANEL, engine=engine, costs=[0.002, 0.01], **PAIR)
    held = result.positions
    traded, nights = held.diff().abs().shift(), PANEL.index.to_series().diff().dt.days
    charged = {
        StampDuty: 0.0005 * traded * PANEL.shift(),
        Custody: (held.abs() * PANEL).shift().mul(0.0001 * nights, axis=0),
    }[cost]
    paid = (0.002 * traded).sum(axis=1) + charged.sum(axis=1)
    assert charged.sum().min() > 100
    assert result.execution == "close"
    np.testing.assert_allclose(
        result.equity - result.equity.iloc[0], (gains(held) - paid).cumsum(), atol=1e-6
    )
    np.testing.assert_allclose(result.attribution[cost.name], charged.sum())
    assert result.attribution["profit"].sum() == pytest.approx(result.equity.diff().sum())
    dearer = backtest(PANEL, engine=engine, **PAIR | {"commission": 0.01})
    for level, run in ((0.002, result), (0.01, dearer)):
        growth = run.equity.iloc[-1] / run.equity.iloc[0]
        assert result.curve["total_return"][level] == pytest.approx(growth - 1)


def test_a_new_cost_is_charged_on_straddles_and_in_a_sweep(monkeypatch):
    chain = simulate_contracts(6, 130)
    settings = {"preset": "robust", "in_sample": 60, "unit": "option", "costs": [0.65]}
    before = backtest(chain, engine="arrays", **settings)
    monkeypatch.setattr(costs, "COSTS", [*costs.COSTS, StampDuty])
    result = backtest(chain, engine="arrays", **settings)
    duty = result.attribution["stamp_duty"].sum()
    assert before.equity.iloc[-1] - result.equity.iloc[-1] == pytest.approx(duty, rel=0.2)
    assert result.trades["fee"].sum() == pytest.approx(result.attribution["fees"].sum())
    with pytest.warns(match="no walk-forward"):
        table = run_sweep(chain, grid={"delay": [1]}, jobs=1, **settings).table
    assert table["sharpe"].item() == pytest.approx(result.curve["sharpe"].item())


@ENGINES
@pytest.mark.parametrize("limit", [ShareCount, LongOnly])
def test_a_new_limit_is_in_the_equity_and_the_curve(limit, engine, monkeypatch):
    free = backtest(PANEL, engine=engine, **PAIR)
    monkeypatch.setattr(limits, "LIMITS", [*limits.LIMITS, limit])
    result = backtest(PANEL, engine=engine, costs=[0.002], **PAIR)
    wanted, held = (x.positions["A0"] / x.equity for x in (free, result))
    allowed = wanted.clip(-0.0005, 0.0005) if limit is ShareCount else wanted.clip(0)
    assert (allowed != wanted).mean() > 0.2
    np.testing.assert_allclose(held[:-1], allowed[:-1], atol=1e-12)
    paid = 0.002 * result.positions.diff().abs().shift().sum(axis=1)
    equity = result.equity.iloc[0] + (gains(result.positions) - paid).cumsum()
    np.testing.assert_allclose(result.equity, equity)
    expected = sharpe(equity.to_numpy()[99:], result.curve.attrs["periods_per_year"])
    assert result.curve["sharpe"].item() == pytest.approx(expected)


def test_lots_keep_under_a_new_cap_too(monkeypatch):
    monkeypatch.setattr(limits, "LIMITS", [*limits.LIMITS, ShareCount])
    result = backtest(PANEL, engine="arrays", lot=7, cash=1e5, **PAIR)
    room = 0.001 * result.equity - result.positions.abs().sum(axis=1)
    assert 0 <= room[:-1].min() < 14


class Levy(StampDuty):
    def is_set(self):
        return "levy" in self.fees.others


@pytest.mark.filterwarnings("ignore::meanrev.DataWarning")
def test_a_new_friction_reaches_its_cost_the_summary_and_a_resumed_sweep(monkeypatch, tmp_path):
    def swept(**more):
        return run_sweep(PANEL, grid={"band": [0]}, costs=[0.002], jobs=1, **PAIR, **more)

    monkeypatch.setattr(costs, "COSTS", [*costs.COSTS, Levy])
    free, changed = swept(checkpoint=tmp_path).table["total_return"].item(), Frictions.changed
    monkeypatch.setattr(Frictions, "changed", lambda self: changed(self) | {"levy": 5})
    resumed, alone = swept(checkpoint=tmp_path), backtest(PANEL, **PAIR).summary()
    assert resumed.table["total_return"].item() == pytest.approx(alone["total_return"])
    assert alone["total_return"] < free - 0.01
    assert resumed.summary()["levy"] == alone["levy"] == 5


class Cautious(limits.Limit):
    """A tenth of the size unless the account traded in its first fifty bars."""

    def apply(self, wanted, sizing):
        return wanted * np.where(np.ptp(sizing.ledger.wealths()[:50], axis=0), 1.0, 0.1)[:, None]


def test_a_ticket_runs_the_whole_backtest_for_a_limit_with_a_memory(monkeypatch):
    monkeypatch.setattr(limits, "LIMITS", [*limits.LIMITS, Cautious])
    quick, whole = (next_orders(PANEL, None, 1e5, {}, x, **PAIR)[0] for x in ("arrays", "cerebro"))
    sizes = [[row["contracts"] for row in now["positions"]] for now in (quick, whole)]
    assert sizes[0] == pytest.approx(sizes[1])
    assert all(sizes[0])
