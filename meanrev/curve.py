"""Sharpe against cost: the table, its least-squares line and its break-even cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats
from meanrev.inference import bootstrap_sharpes, interval, probabilistic_sharpe
from meanrev.performance import measures, simple_returns
from meanrev.trading.ledger import Statement


def fit_lines(costs: Floats, sharpes: Floats) -> tuple[Floats, Floats]:
    """The least-squares intercept and slope of each row of `(curves, costs)` Sharpe ratios."""
    centred = costs - costs.mean()
    slope = sharpes @ centred / (centred @ centred or np.nan)
    return sharpes.mean(axis=1) - slope * costs.mean(), slope


def break_evens(costs: Floats, sharpes: Floats) -> tuple[Floats, Bools]:
    """The cost at which each row first falls through zero, and whether that is extrapolated.

    Off the grid it comes from the row's line. It is 0 for a curve that loses even at no cost, and
    infinite for one that gains and does not fall.
    """
    intercept, slope = fit_lines(costs, sharpes)
    root = np.divide(-intercept, slope, out=np.full(len(slope), np.inf), where=slope < 0)
    pays = sharpes[:, 0] > 0
    below = np.where(slope < 0, np.clip(root, 0.0, costs[0]), 0.0)
    outside = np.where(pays, np.maximum(root, costs[-1]), below)

    rows, after = np.arange(len(sharpes)), (sharpes <= 0).argmax(axis=1)
    crosses = pays & (after > 0)
    high, low = sharpes[rows, after - 1], sharpes[rows, after]
    share = high / np.where(crosses, high - low, 1.0)
    inside = costs[after - 1] + share * (costs[after] - costs[after - 1])
    return np.where(crosses, inside, np.where(np.isnan(slope), np.nan, outside)), ~crosses


@dataclass(frozen=True)
class CurveLine:
    """A curve in a few numbers. The slope is Sharpe for each whole unit of cost."""

    intercept: float
    slope: float
    break_even: float
    break_even_extrapolated: bool
    break_even_low: float
    break_even_high: float

    @classmethod
    def of(cls, costs: Floats, sharpes: Floats, resampled: Floats) -> Self:
        """Summarise a curve, with a 95% interval from its `(resamples, costs)` bootstrap.

        Costs at which Sharpe is undefined, as when a wide band never trades, take no part.
        """
        defined = ~np.isnan(sharpes)
        if defined.sum() < 2:
            return cls(math.nan, math.nan, math.nan, False, math.nan, math.nan)
        costs, curve = costs[defined], sharpes[None, defined]
        (intercept,), (slope,) = fit_lines(costs, curve)
        (cost,), (extrapolated,) = break_evens(costs, curve)
        low, high = interval(break_evens(costs, resampled[:, defined])[0]).tolist()
        return cls(float(intercept), float(slope), float(cost), bool(extrapolated), low, high)


@dataclass(frozen=True, eq=False)
class CostCurve:
    """A table indexed by cost, its line, and the words that go with them."""

    table: pd.DataFrame
    line: CurveLine
    periods_per_year: float
    unit: str
    bars: int

    @classmethod
    def of(
        cls,
        costs: Sequence[float],
        statement: Statement,
        periods_per_year: float,
        unit: str,
        seed: int = 0,
    ) -> Self:
        """Measure a statement that has an account for each cost."""
        returns = simple_returns(statement.wealth)
        resampled = bootstrap_sharpes(returns, periods_per_year, seed)
        table = pd.DataFrame(
            measures(statement, periods_per_year), index=pd.Index(costs, dtype=float, name="cost")
        )
        table["sharpe_low"], table["sharpe_high"] = interval(resampled)
        table["probabilistic_sharpe"] = [probabilistic_sharpe(column) for column in returns.T]
        line = CurveLine.of(np.array(costs), table["sharpe"].to_numpy(), resampled)
        return cls(table, line, periods_per_year, unit, len(returns))

    @property
    def reason(self) -> str:
        """Why a Sharpe ratio is missing, or the empty string."""
        missing = self.table.index[self.table["sharpe"].isna()]
        if not len(missing):
            return ""
        if self.bars < 2:
            return f"Sharpe needs at least 2 returns, and there are {self.bars}."
        where = "" if len(missing) == len(self.table) else f" at {len(missing)} of the costs"
        return f"Sharpe is undefined{where}: equity is flat, since nothing was traded."

    def notes(self) -> dict[str, Any]:
        """Everything but the table, in built-in types."""
        return {
            **vars(self.line),
            "cost_unit": self.unit,
            "periods_per_year": self.periods_per_year,
            "bars": self.bars,
            "reason": self.reason,
        }

    def to_frame(self, **more_notes: Any) -> pd.DataFrame:
        """A copy of the table, with the notes as its `attrs`."""
        table = self.table.copy()
        table.attrs.update(self.notes() | more_notes)
        return table
