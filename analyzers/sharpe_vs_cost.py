"""The analyzer for commission sensitivity."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import backtrader as bt
import pandas as pd

from meanrev.analyzers.built_in import drop_child
from meanrev.analyzers.charges import Charge, FeeWatch, Repricing
from meanrev.analyzers.feed_info import name_of
from meanrev.analyzers.fills import FillRecorder
from meanrev.analyzers.live_fills import LiveFillRecorder
from meanrev.analyzers.schemes import BrokerTerms, charges_by_value, unit_for
from meanrev.errors import MeanrevError, MeanrevWarning
from meanrev.measures.curve import CostCurve, Measuring, Pricing, price_curve
from meanrev.measures.performance import returns_of
from meanrev.panels.calendar import date_text
from meanrev.panels.panel import has_simulated_names
from meanrev.report.figures.curves import plot_sharpe_vs_cost
from meanrev.results.capacity import Trading, capacity_table
from meanrev.results.fills import FillTape
from meanrev.results.lead import Lead
from meanrev.results.record import RunRecord
from meanrev.results.replay import HELD_FIXED, curve_notes, paying, priced, same_trades
from meanrev.results.result import MissingTableError, sharpe_and_cost_units
from meanrev.settings.catalogue import Settings
from meanrev.settings.declaration import SEED, Choice, refuse_unknown
from meanrev.system.notebook import as_html
from meanrev.trading.fees import BASIS_POINT, cost_grid, describe_unit, scaled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNITS = Choice(("contract", "bp", "broker", "option"))
_MULTIPLIED = (
    " Basis points are of price times multiplier, and the broker's percentage is of price alone. "
    "unit='broker' gives the curve in the broker's terms."
)
_NO_VOLUME = (
    "There is no capacity without volume, and no feed kept any. Give the feeds a volume column, "
    "and leave exactbars below 1. A strategy that holds contracts has no capacity curve."
)
_READ_PER_CONTRACT = (
    "The broker charges a percentage, but SharpeVsCost reads its costs as fees per contract. Give "
    "unit='broker' for costs in the terms of commission=, unit='bp' for basis points, or "
    "unit='contract' if that is what you mean."
)


class SharpeVsCost(bt.Analyzer):  # type: ignore[misc]
    """The Sharpe ratio at each cost, from one run. The costs replace the broker's commission.

    For `BasketStrategy` filled at the close it is exact. With market orders, or on any other
    strategy, the fills are priced again and the trades are held fixed.

    Args:
        costs: The commissions, in `unit`. By default 0.0003 to 0.0017 a contract, scaled to the
            data and the multiplier, or 5 to 40 bp, or a range that suits the broker's scheme.
            For listed options they are 0 to 2. If a default cost per contract or in basis points
            ruins the account, the broker's own commission is added.
        unit: "contract" for price units on each contract, "bp" for basis points of traded value,
            or "broker" for the terms of the broker's own `commission=`. None is "contract", with a
            warning if the broker charges a percentage. "option" is money for each listed call or
            put. If the strategy has `contracts`, so are None, "contract" and "broker".
        periods_per_year: Bars in a year, to annualise by. By default it is found from the feeds.
        seed: That of the bootstrap behind the intervals.
        keep_returns: Whether to fill in `returns`.

    Attributes:
        returns: Each bar's return as a fraction, in a column for each cost; or None if not kept.

    Raises:
        SettingsError: From `cerebro.run()`, if a param is unknown or not valid.
        BrokerError: From `cerebro.run()`, if `unit="broker"` cannot vary the scheme's fees.

    Example:
        >>> import backtrader as bt
        >>> from meanrev.analyzers import SharpeVsCost
        >>> from meanrev.feeds import add_panel, simulate_panel
        >>> from meanrev.strategies import BasketStrategy, PerContractCommission
        >>> cerebro = bt.Cerebro()
        >>> feeds = add_panel(cerebro, *simulate_panel(assets=6, days=200))
        >>> cerebro.broker.addcommissioninfo(PerContractCommission())
        >>> _ = cerebro.addstrategy(BasketStrategy, in_sample=120)
        >>> cerebro.addanalyzer(SharpeVsCost, costs=[0, 0.001], _name="costs")
        >>> curve = cerebro.run()[0].analyzers.costs.to_frame()
        >>> curve.index.tolist(), curve.attrs["trades_held_fixed"]
        ([0.0, 0.001], False)
    """

    params = (
        ("costs", None),
        ("unit", None),
        ("periods_per_year", None),
        ("seed", 0),
        ("keep_returns", False),
    )

    def __init__(self, **unknown: Any) -> None:
        refuse_unknown(unknown, self.p._getkeys())
        self._unit = "contract" if self.p.unit is None else _UNITS.check("unit", self.p.unit)
        is_basket = hasattr(self.strategy, "_record")
        if is_basket:
            self._unit = unit_for(self.strategy.p.contracts, self._unit)
        SEED.check("seed", self.p.seed)
        Settings(periods_per_year=self.p.periods_per_year)
        self._costs = None if self.p.costs is None else cost_grid(self.p.costs, self._unit, 1.0)
        simulated = isinstance(self.strategy.broker, bt.brokers.BackBroker)
        recorder = FillRecorder if simulated else LiveFillRecorder
        self._recorder = None if is_basket else recorder()
        self._notes: dict[str, Any] = {
            "trades_held_fixed": True,
            "note": HELD_FIXED,
            "criterion": None,
            "simulated": has_simulated_names(map(name_of, self.datas)),
        }
        self._watch: FeeWatch | None = None
        self._charges: list[Charge] = []  # the recorder's own list, or the strategy's blotter's
        self._curve: CostCurve | None = None
        self._trading: Trading | None = None
        self._impact = Settings.impact
        self._warnings: list[str] = []
        self._about: dict[str, Any] = {}  # for the report
        self.returns: pd.DataFrame | None = None

    def start(self) -> None:
        if self._unit == "broker":
            self._watch = FeeWatch.of(self.strategy.broker)
            self._watch.quote_at(self._costs or ())

    def next(self) -> None:
        if self._watch is not None:
            recorder = self._recorder
            books = self.strategy._loop.account.blotter if recorder is None else recorder
            self._charges = books.charges

    def stop(self) -> None:
        broker, source = self.strategy.broker, self._source()
        if isinstance(source, RunRecord):
            schemes = [broker.comminfo.get(name, broker.comminfo[None]) for name in source.assets]
            dates, example = (
                source.market.dates,
                source.price_scale if source.is_volatility else None,
            )
        else:
            assert self._recorder is not None
            schemes, dates, example = list(self._recorder.schemes.values()), source.dates, None
        self._compare_units(schemes)

        terms = self._terms(source, schemes)
        scale = source.cost_scale
        usual = terms.default_costs(scale) if terms else cost_grid(None, self._unit, scale)
        words = terms.words if terms else describe_unit(self._unit, example)
        how = Measuring(self.p.periods_per_year or source.periods_per_year, words, self.p.seed)
        costs, trade = self._costs or usual, self._pricing(source, terms, schemes)
        held = None
        if isinstance(source, RunRecord) and source.trades_less_at_cost:
            by_unit = partial(source.commissions.at, unit=self._unit)
            held = same_trades(source, partial(terms.fees, schemes) if terms else by_unit)
        found = price_curve(costs, 0.0, usual[-1], trade, how, same_trades=held)
        if self._costs is None and terms is None and found.curve.table["ruined"].any():
            # The default costs may be far from this broker's, and leave few rows with a ratio.
            costs = cost_grid([*costs, self._paid(source)], self._unit, scale)
            found = price_curve(costs, 0.0, usual[-1], trade, how, same_trades=held)
        self._curve = found.curve
        if isinstance(source, RunRecord):
            self._trading, self._impact = Trading.of_run(source), source.settings.impact
        elif self._recorder is not None:
            self._trading = self._recorder.trading(source)
        self._about = {
            "strategy": type(self.strategy).__name__,
            "span": [date_text(date) for date in dates[-found.curve.bars - 1 :][[0, -1]]]
            if len(dates)
            else [],
            "feeds": len(self.datas),
            "warnings": self._warnings,
        }
        if self.p.keep_returns:
            returns = returns_of(found.accounts)
            index = dates[len(dates) - len(returns) :]
            self.returns = pd.DataFrame(returns, index, self._curve.table.index)
        # These hold the feeds, which an optimisation's results should not carry.
        self._watch, self._charges = None, []
        if self._recorder is not None:
            drop_child(self, self._recorder)
            self._recorder = None

    def _source(self) -> RunRecord | FillTape:
        if self._recorder is None:
            run: RunRecord = self.strategy._record
            self._notes |= curve_notes(run) | {"criterion": run.settings.label}
            return run
        tape = self._recorder.tape()
        self._notes["note"] += self._recorder.note
        for doubt in self._recorder.doubts(tape):
            self._warn(doubt)
        return tape

    def _paid(self, source: RunRecord | FillTape) -> float:
        """The commission that the broker charged on average, in the curve's unit."""
        if isinstance(source, RunRecord):
            return source.commissions.commission(self._unit)
        amount = source.traded.sum() * BASIS_POINT if self._unit == "bp" else source.contracts.sum()
        return scaled(max(float(source.commission.sum()), 0.0), 1 / amount) if amount else 0.0

    def _terms(self, source: RunRecord | FillTape, schemes: Sequence[Any]) -> BrokerTerms | None:
        """For unit="broker". Where fills are re-priced, the schemes are as trading found them."""
        if self._watch is None:
            return None
        if isinstance(source, RunRecord) and not source.broker:
            return BrokerTerms(self.strategy.broker.comminfo[None], schemes)
        names = source.assets if isinstance(source, RunRecord) else ()
        originals = [*map(self._watch.original, names), *(one.original for one in self._charges)]
        return BrokerTerms(self._watch.original(None), originals)

    def _repricing(self, terms: BrokerTerms, charges: Sequence[Charge]) -> Repricing:
        repricing = Repricing(terms, charges)
        self._notes["note"] += repricing.note
        return repricing

    def _pricing(
        self, source: RunRecord | FillTape, terms: BrokerTerms | None, schemes: Sequence[Any]
    ) -> Pricing:
        unit, recorder = self._unit, self._recorder
        if isinstance(source, RunRecord):
            if terms and source.broker:
                fees = self._repricing(terms, self._charges[: len(source.broker.fills.size)]).fees
                return lambda costs: paying(source, map(fees, costs))
            if terms:
                return lambda costs: priced(source, terms.fees(schemes, costs))
            return lambda costs: priced(source, source.commissions.at(costs, unit))
        assert recorder is not None
        if terms:
            fees = self._repricing(terms, self._charges).fees
            return lambda costs: source.paying(recorder.by_row(list(map(fees, costs))))
        return lambda costs: source.repriced(costs, unit)

    def _compare_units(self, schemes: Sequence[Any]) -> None:
        distinct = {id(scheme): scheme for scheme in schemes}.values()
        by_value = [scheme for scheme in distinct if charges_by_value(scheme)]
        if by_value and self.p.unit is None and self._costs != (0.0,):
            self._warn(_READ_PER_CONTRACT)
        if self._unit == "bp" and any(scheme.p.mult != 1 for scheme in by_value):
            self._notes["note"] += _MULTIPLIED

    def _warn(self, message: str) -> None:
        self._warnings.append(message)
        warnings.warn(message, MeanrevWarning, stacklevel=3)

    def get_analysis(self) -> dict[str, Any]:
        """The curve in built-in types.

        Returns:
            A list for `cost` and for each column of `to_frame()`, and each of that table's `attrs`.
            It is empty until the run has ended.
        """
        if self._curve is None:
            return {}
        table = self.to_frame()
        columns = table.reset_index().to_dict("list")
        return {str(name): value for name, value in {**columns, **table.attrs}.items()}

    def to_frame(self) -> pd.DataFrame:
        """The curve as a table.

        Returns:
            A row for each cost. `sharpe` is annualised, with its 95% interval from `sharpe_low` to
            `sharpe_high`. The other columns are `probabilistic_sharpe`, `cost_bp`, `total_return`
            and `max_drawdown` (as fractions), `turnover` and `ruined`. A ruined row has no Sharpe
            ratio. The `attrs` hold the `intercept` and `slope` of the line through the other rows,
            the `break_even` cost with its interval, the `cost_unit`, whether there were
            `trades_held_fixed`, and a `note` on how the curve was found.

        Raises:
            MeanrevError: If the run has not ended.
        """
        if self._curve is None:
            raise MeanrevError("The curve is ready once cerebro.run() has ended.")
        return self._curve.to_frame(**self._notes)

    def capacity(self, impact: float | None = None) -> pd.DataFrame:
        """The Sharpe ratio against the size of the account, from the feeds' own volume.

        Each trade pays `impact * sigma * sqrt(quantity / volume)` of its value, on top of the
        broker's own commission. `sigma` and the mean `volume` are those of the feed's 21 bars
        before the trade. The trades are held fixed as shares of wealth.

        Args:
            impact: The coefficient of that law. By default 1, or a `BasketStrategy`'s own.

        Returns:
            A row for each starting `size`, the run's own among them. `sharpe` is annualised, with
            its 95% interval from `sharpe_low` to `sharpe_high`, and `participation` is the largest
            trade's share of its bar's volume. The `attrs` hold the `half_sharpe_size`, at which
            half the Sharpe ratio is gone, or the `reason` for none; the number of
            `trades_without_volume`; and any `alerts`.

        Raises:
            MeanrevError: If the run has not ended.
            DataError: If no feed has volume.
            SettingsError: If `impact` is not a positive number.

        Example:
            >>> import backtrader as bt
            >>> from meanrev.analyzers import SharpeVsCost
            >>> from meanrev.feeds import simulate_shares
            >>> class Hold(bt.Strategy):
            ...     def next(self):
            ...         if len(self) == 30:
            ...             self.buy(size=10)
            >>> close = simulate_shares(assets=4, days=200)[0].iloc[:, 0]
            >>> bars = close.to_frame("close").assign(open=close, volume=1000)
            >>> cerebro = bt.Cerebro()
            >>> _ = cerebro.adddata(bt.feeds.PandasData(dataname=bars))
            >>> _ = cerebro.addstrategy(Hold)
            >>> cerebro.addanalyzer(SharpeVsCost, _name="costs")
            >>> capacity = cerebro.run()[0].analyzers.costs.capacity()
            >>> float(capacity.loc[10_000, "participation"])
            0.01
        """
        impact = self._impact if impact is None else Settings(impact=impact).impact
        if self._curve is None:
            raise MeanrevError("Capacity is ready once cerebro.run() has ended.")
        if self._trading is None:
            raise MissingTableError(_NO_VOLUME)
        how = self._curve.periods_per_year, self.p.seed, self._notes["simulated"]
        return capacity_table(self._trading, impact, *how)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve with its 95% band.

        Args:
            ax: The matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The axes.

        Raises:
            MeanrevError: If the run has not ended.
        """
        return plot_sharpe_vs_cost(self.to_frame(), ax=ax)

    def _repr_html_(self) -> str | None:
        if self._curve is None:
            return None  # and the notebook shows the plain repr
        curve = self.to_frame()
        units = (
            f"{sharpe_and_cost_units(curve.attrs['cost_unit'])} Low to high is the 95% interval. "
            "Returns and drawdowns are fractions of wealth."
        )
        shown = curve[["sharpe", "sharpe_low", "sharpe_high", "total_return", "max_drawdown"]]
        title = f"Commission study of {self._about['strategy']}"
        return as_html(title, shown, units, **vars(Lead.of_curve(curve, self._warnings)))
