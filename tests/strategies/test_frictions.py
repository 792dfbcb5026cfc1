"""Lots, minimum fees and spreads: in the run's own equity, and at each point of its curve."""

import json

import numpy as np
import pandas as pd
import pytest

from meanrev import DataError, MeanrevWarning
from meanrev.run_backtest import main
from meanrev.strategies import PerContractCommission, backtest
from tests.markets import identity
from tests.stand_ins import CASH, OWN, START, WEIGHTS, build, finish, heard, holes, steady, trio

pytestmark = pytest.mark.usefixtures("unpainted")

PANEL = trio()
BY_ASSET = {"*": 0.004, "A1": 0.02}
BY_DATE = PANEL * np.random.default_rng(1).uniform(0, 5e-4, PANEL.shape)
# As given, and as a table by date and asset.
SPREADS = {
    "number": (0.01, PANEL * 0 + 0.01),
    "mapping": (BY_ASSET, PANEL * 0 + [0.004, 0.02, 0.004]),
    "panel": (BY_DATE[::3], BY_DATE[::3].reindex(PANEL.index).ffill()),
}
MODES = pytest.mark.parametrize("execution", ["close", "market"])


def run(panel=PANEL, **settings):
    return heard(lambda: backtest(panel, **OWN | {"costs": [0]} | settings))[0]


@MODES
@pytest.mark.parametrize(
    ("spread", "unit"), [("number", "contract"), ("mapping", "bp"), ("panel", "contract")]
)
def test_each_order_pays_its_minimum_fee_and_its_spread(execution, spread, unit):
    (given, table), panel = SPREADS[spread], holes(PANEL)
    commission, rate = (2, 2e-4 * PANEL) if unit == "bp" else (0.01, 0.01)
    frictions = {"lot": 10, "min_fee": 3, "spread": given, "unit": unit, "execution": execution}
    result = run(panel, commission=commission, costs=[commission], **frictions)
    traded = result.positions.diff().fillna(0).abs()
    charged = traded * rate
    assert (charged[traded > 0] < 3).any(axis=None)
    assert (charged > 3).any(axis=None)
    fees = (np.maximum(charged, 3 * (traded > 0)) + traded * table).sum(axis=1).cumsum()
    paid = fees if execution == "market" else fees.shift(fill_value=0)
    expected = identity(panel, result.positions, CASH, 0) - paid
    np.testing.assert_allclose(result.equity, expected, rtol=1e-9)
    assert (result.execution, (result.positions % 10).any(axis=None)) == (execution, False)
    assert result.curve["total_return"].item() == pytest.approx(expected.iloc[-1] / CASH - 1, 1e-9)


@pytest.mark.parametrize(("unit", "costs"), [("contract", [0, 0.01, 0.04]), ("bp", [0, 3, 10])])
def test_each_point_of_the_curve_is_a_separate_run(unit, costs):
    settings = {"lot": {"*": 25, "A2": 1}, "min_fee": 3, "spread": BY_DATE, "band": 1, "unit": unit}
    panel = holes(PANEL)
    whole = run(panel, commission=costs[1], costs=costs, **settings)
    assert not whole.curve.attrs["trades_held_fixed"]
    runs = [(whole.curve, cost, 0) for cost in costs] + [(whole.delayed_curve, costs[2], 1)]
    for curve, cost, delay in runs:
        equity = run(panel, commission=cost, delay=delay, **settings).equity[START:]
        returns = equity.pct_change()
        expected = [returns.mean() / returns.std() * 252**0.5, equity.iloc[-1] / CASH - 1]
        np.testing.assert_allclose(
            curve.loc[cost, ["sharpe", "total_return"]].tolist(), expected, 1e-9
        )


@MODES
def test_nothing_looks_ahead(execution):
    settings = {"lot": 10, "min_fee": 3, "band": 0.5, "rebase": True, "execution": execution}
    cut, noise = 36, np.random.default_rng(2).uniform(0.8, 1.2, PANEL.shape)
    noise[:cut] = 1
    real, other = (run(holes(PANEL) * x, spread=BY_DATE * x, **settings) for x in (1, noise))
    short = run(holes(PANEL)[:cut], spread=BY_DATE, **settings)
    known = cut + (execution == "market")  # such a position was decided a bar before it is held
    pd.testing.assert_frame_equal(real.positions[:known], other.positions[:known])
    pd.testing.assert_series_equal(real.equity[:cut], other.equity[:cut])
    assert not real.positions[known:].equals(other.positions[known:])
    np.testing.assert_array_equal(short.targets, real.positions.iloc[known - 1])


@MODES
@pytest.mark.parametrize(("lot", "mult"), [(1, 1), (100, 1), ({"*": 5, "A1": None}, 10)])
def test_positions_are_the_nearest_lots(execution, lot, mult):
    def rule(values):
        return steady(values) * 1.63

    scheme = PerContractCommission(commission=0.01, mult=mult)
    result, tally, said = finish(build(PANEL, scheme, lot=lot, rule=rule, execution=execution))
    np.testing.assert_allclose(result.equity, tally.equity(PANEL, mult), rtol=1e-9)
    wanted = np.outer(result.equity[START:-1], [*WEIGHTS.values()]) * 0.00815 / mult
    lots = np.array([5, 1e-9, 5] if mult > 1 else [lot] * 3)
    held = result.positions[START + 1 :] if execution == "market" else result.positions[START:-1]
    np.testing.assert_allclose(held, np.rint(wanted / lots) * lots, rtol=1e-9)
    assert not said


def test_rounding_never_passes_the_cap():
    result = run(lot=100, kelly=1, max_leverage=0.8, commission=0.01)
    assert 0.7 < result.leverage[:-1].max() <= 0.8


@MODES
def test_an_account_too_small_for_its_lots_is_warned_of(execution):
    # Of 500, -250 and -125 contracts it holds 400, -400 and 0, at about one price: 375 of 875.
    with pytest.warns(MeanrevWarning, match="too small for its lots.*changed 4[234]%"):
        backtest(PANEL[:25], costs=[0], lot=400, rule=steady, execution=execution, **OWN)


@pytest.mark.parametrize("spread", [{"A0": 0.01}, BY_DATE[START + 1 :], -BY_DATE])
def test_a_spread_that_is_missing_or_negative_is_an_error(spread):
    with pytest.raises(DataError, match="spread has"):
        run(spread=spread)


@pytest.mark.parametrize(
    ("words", "config", "spread"),
    [
        ("--lot 10,A1=5 --min-fee 3 --spread 0.004,A1=0.02 --execution market", "", BY_ASSET),
        ("--lot 10,A1=5 --min-fee 3 --spread s.csv --execution market", "", BY_DATE),
        (
            "",
            'lot = {"*" = 10, A1 = 5}\nmin_fee = 3\nspread = {"*" = 0.004, A1 = 0.02}\n'
            'execution = "market"',
            BY_ASSET,
        ),
    ],
    ids=["flags", "file", "config"],
)
def test_the_command_line_takes_them(words, config, spread, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    PANEL.to_csv("p.csv", float_format="%.17g")
    BY_DATE.to_csv("s.csv", float_format="%.17g")
    (tmp_path / "c.toml").write_text(f"{config}\nweights = {{A0 = 1, A1 = -0.5, A2 = -0.25}}")
    common = "p.csv --config c.toml --in-sample 20 --out-of-sample 15 --rebase --unit bp --json"
    assert main([*common.split(), *words.split(), "--commission", "2"]) == 0
    (found,) = json.loads(capsys.readouterr().out)["results"]
    settings = {"lot": {"*": 10, "A1": 5}, "min_fee": 3, "spread": spread, "execution": "market"}
    equity = run(commission=2, unit="bp", rebase=True, **settings).equity
    assert found["total_return"] == pytest.approx(equity.iloc[-1] / CASH - 1, abs=1e-12)
    assert (found["min_fee"], found["spreads"], found["commission"]) == (3, True, 2)
