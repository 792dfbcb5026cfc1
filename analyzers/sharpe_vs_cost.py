"""The analyzer for commission sensitivity."""

from typing import TYPE_CHECKING, Any

import backtrader as bt
import pandas as pd

from meanrev.analyzers.figures.curves import plot_sharpe_vs_cost
from meanrev.analyzers.fills import FillRecorder
from meanrev.curve import CostCurve
from meanrev.declaration import SEED, refuse_unknown
from meanrev.errors import MeanrevError
from meanrev.panel import has_simulated_names
from meanrev.performance import simple_returns
from meanrev.settings import Settings
from meanrev.trading.fees import COST_UNIT, cost_grid, describe_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EXACT = "Exact: each cost has its own positions and wealth, as a separate run would."
_HELD_FIXED = (
    "Trades were held fixed: the strategy's own fills are re-priced at each cost. "
    "If its trades depend on cost or on wealth, use meanrev.strategies.rerun_at_costs."
)


class SharpeVsCost(bt.Analyzer):  # type: ignore[misc]
    """The Sharpe ratio at each cost, from one run. The costs replace the broker's commission.

    For `BasketStrategy` the curve is exact. For any other strategy it holds the trades fixed.
    `unit` is "contract" or "bp". `seed` is the bootstrap's. With `keep_returns`, `returns` holds a
    column of returns for each cost.
    """

    params = (
        ("costs", None),
        ("unit", "contract"),
        ("periods_per_year", None),
        ("seed", 0),
        ("keep_returns", False),
    )

    def __init__(self, **unknown: Any) -> None:
        refuse_unknown(unknown, self.p._getkeys())
        COST_UNIT.check("unit", self.p.unit)
        SEED.check("seed", self.p.seed)
        Settings(periods_per_year=self.p.periods_per_year)
        self._costs = None if self.p.costs is None else cost_grid(self.p.costs, self.p.unit, 1.0)
        self._exact = hasattr(self.strategy, "_basket_run")
        self._recorder = None if self._exact else FillRecorder()
        self._notes = {
            "trades_held_fixed": not self._exact,
            "note": _EXACT if self._exact else _HELD_FIXED,
            "criterion": self.strategy.p.criterion if self._exact else None,
            "simulated": has_simulated_names(feed._name for feed in self.datas),
        }
        self._curve: CostCurve | None = None
        self.returns: pd.DataFrame | None = None

    def stop(self) -> None:
        unit = self.p.unit
        if self._recorder is None:
            source = self.strategy._basket_run
            costs = source.cost_grid(self._costs, unit)
            statement, dates = source.statement(costs, unit), source.prices.index
        else:
            source = self._recorder.tape()
            costs = cost_grid(self._costs, unit, source.price_scale * source.multiplier)
            statement, dates = source.repriced(costs, unit), source.dates
            # The recorder holds the feeds, which an optimisation's results should not carry.
            self._children.remove(self._recorder)
            self._recorder = None
        yearly = self.p.periods_per_year or source.periods_per_year
        words = describe_unit(unit, source.price_scale if self._exact else None)
        self._curve = CostCurve.of(costs, statement, yearly, words, self.p.seed)
        if self.p.keep_returns:
            returns = simple_returns(statement.wealth)
            index = dates[len(dates) - len(returns) :]
            self.returns = pd.DataFrame(returns, index, self._curve.table.index)

    def get_analysis(self) -> dict[str, Any]:
        """The curve's columns as lists, its line and how it was found. Empty until the run ends."""
        if self._curve is None:
            return {}
        table = self.to_frame()
        columns = table.reset_index().to_dict("list")
        return {str(name): value for name, value in {**columns, **table.attrs}.items()}

    def to_frame(self) -> pd.DataFrame:
        """The curve, indexed by cost. Its `attrs` hold the rest of `get_analysis()`."""
        if self._curve is None:
            raise MeanrevError("The curve is ready once cerebro.run() has ended.")
        return self._curve.to_frame(**self._notes)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve with its 95% band."""
        return plot_sharpe_vs_cost(self.to_frame(), ax=ax)

    def _repr_html_(self) -> str:
        return f"{self.to_frame().to_html()}<p>{self.get_analysis()['note']}</p>"
