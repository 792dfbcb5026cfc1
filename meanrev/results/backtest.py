"""The result of a backtest: its tables and its summary."""

import datetime
import math
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.drawing.curves import draw_curves, draw_ladder, rung_label
from meanrev.errors import DataError, SettingsError
from meanrev.measures.curve import Priced
from meanrev.measures.performance import (
    by_year,
    median_of_known,
    per_wealth,
    returns_of,
    without_best_days,
)
from meanrev.panels.calendar import date_text
from meanrev.panels.panel import is_simulated
from meanrev.results import breakdown, mishaps
from meanrev.results.alerts import Facts, advice_on, faults_in, warnings_of_run
from meanrev.results.capacity import capacity_numbers, capacity_of
from meanrev.results.held import held_in
from meanrev.results.inspection import BasketInspection
from meanrev.results.ladder import Ladder
from meanrev.results.margin import margin_warnings
from meanrev.results.next_position import next_position
from meanrev.results.participation import has_volume, large_fills
from meanrev.results.provenance import provenance
from meanrev.results.record import RunRecord
from meanrev.results.replay import curve_notes
from meanrev.results.result import Origin, Result, sharpe_and_cost_units, table, table_or_none
from meanrev.results.round_trips import NO_TRIPS, TRIP_COLUMNS, has_trips, round_trips, trip_numbers
from meanrev.results.shown_basket import shown_basket
from meanrev.results.traded_basket import origin_of, traded_basket
from meanrev.results.verdict import JudgedCost, Tradability, in_fractions, judge, tradability_of
from meanrev.settings.parts import described

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BacktestResult(Result):
    """What `backtest` returns, and what `load_results` gives for a saved backtest.

    Go by `ladder` and by the verdict in `summary()`. Each table is computed on first use. Money is
    in the account's currency, returns are fractions, and Sharpe ratios are annualised.

    Attributes:
        criterion: The name of what chose the baskets.
        commission: The run's own cost, in the unit of `curve`'s index.
        execution: How orders were filled: `"close"` or `"market"`.
        settings: The strategy's settings, by name. A loaded result has only descriptions of any
            tables and functions among them.

    Example:
        >>> from meanrev.feeds import simulate_panel
        >>> from meanrev.strategies import backtest
        >>> panel, sectors = simulate_panel(assets=12, days=320)
        >>> result = backtest(panel, sectors, criterion="pca", costs=[0, 0.001])
        >>> result.curve.index.tolist()
        [0.0, 0.001]
        >>> result.ladder.index.tolist()
        ['close', 'late', 'carry', 'spreads']
    """

    kind = "backtest"
    _saved_summary: dict[str, Any]

    def __init__(
        self,
        run: RunRecord,
        panel: pd.DataFrame,
        costs: Iterable[float] | None,
        unit: str,
        seed: int,
        spreads: Mapping[str, Any] | None = None,
        default_commission: bool = False,
        heard: Iterable[str] = (),
    ) -> None:
        self._panel, self._ladder = panel, Ladder(run, costs, unit, seed)
        self._run = self._ladder.run
        self._spreads = spreads or {"spreads": False, "spread": 0.0}
        self._heard = list(heard)
        self._commission = JudgedCost.of(run.commissions, unit, run.assets, default_commission)
        self.settings: dict[str, Any] = run.settings.as_given()
        self.criterion, self.execution = run.settings.label, run.execution
        self.commission, self.simulated = self._ladder.commission, is_simulated(panel)

    @table(labelled=True)
    def curve(self) -> pd.DataFrame:
        """By cost, the Sharpe ratio and other measures. `attrs` has the break-even cost."""
        return self._ladder.own.curve.to_frame(**curve_notes(self._run))

    @table(labelled=True, cached=False)
    def delayed_curve(self) -> pd.DataFrame:
        """The curve had every trade come one more bar after its signal."""
        return self._ladder.delayed.curve.to_frame(**curve_notes(self._run))

    @table(labelled=True, cached=False)
    def ladder(self) -> pd.DataFrame:
        """Sharpe at the commission, and the break-even cost, as each assumption is dropped in turn.

        A rung that lacks its data is NaN, and `needs` names the flag that supplies it.
        """
        return self._ladder.table.copy()

    @table(labelled=True)
    def ladder_curves(self) -> pd.DataFrame:
        """Each rung's Sharpe ratio against cost, out past its break-even cost."""
        return self._ladder.curves()

    @table()
    def equity(self) -> "pd.Series[float]":
        """The broker's value on every bar."""
        return pd.Series(self._run.equity, self._run.market.dates, name="equity")

    @table()
    def positions(self) -> pd.DataFrame:
        """The contracts held after every bar's close, with a column for each asset."""
        held = pd.DataFrame(self._run.positions, self._run.market.dates, list(self._run.assets))
        return held.reindex(columns=self._panel.columns, fill_value=0.0)

    @table(header=("asset", "contracts"))
    def targets(self) -> "pd.Series[float]":
        """By asset, the contracts that the last close calls for. Its name is that date."""
        return self._by_asset(self._run.targets, self._run.market.dates[-1])

    @table(own_file=False)
    def next_targets(self) -> "pd.Series[float]":
        """The contracts to hold after the next close, which is what `meanrev signal` prints."""
        return self._by_asset(next_position(self._run).targets)

    @table()
    def returns(self) -> "pd.Series[float]":
        """Each bar's return after the first refit, net of costs."""
        dates = self._run.market.dates[self._run.first_refit + 1 :]
        return pd.Series(returns_of(self._ladder.own.account)[:, 0], dates, name="returns")

    @table(column_of="exposure")
    def leverage(self) -> "pd.Series[float]":
        """The gross value held over wealth, from the first refit on."""
        return self._per_wealth(self._ladder.own.account.gross, "leverage")

    @table(column_of="exposure")
    def net_exposure(self) -> "pd.Series[float]":
        """The value held long less that held short, over wealth, from the first refit on."""
        return self._per_wealth(self._ladder.own.account.net, "net_exposure")

    @table(column_of="exposure")
    def turnover(self) -> "pd.Series[float]":
        """The value traded on each bar over wealth, from the first refit on.

        A market order counts on the bar that it was sent on, and `trades` dates it by its fill.
        """
        return self._per_wealth(self._ladder.own.account.traded, "turnover")

    @table(only="on shares or with contracts")
    def margin(self) -> "pd.Series[float] | None":
        """The equity that each close's holdings need, in money, as estimated under US rules."""
        if not self._tradability.tradable:
            return None
        return pd.Series(held_in(self._run).margin(), self._run.market.dates, name="margin")

    @table(only="with contracts")
    def greeks(self) -> pd.DataFrame | None:
        """Those of each close's holdings, in money, at each straddle's own implied volatility.

        `vega` is the gain for a point of volatility, and `theta` that for a calendar day. `delta`
        is the value of the shares that the options and their hedges move like, and `gamma` its
        change if every share rises by 1%.
        """
        greeks = held_in(self._run).greeks()
        return None if greeks is None else pd.DataFrame(greeks._asdict(), self._run.market.dates)

    @table(labelled=True)
    def attribution(self) -> pd.DataFrame:
        """By asset: `profit` is the price `gain` plus `carry`, less `fees` and `interest`."""
        assets = self._panel.columns.rename("asset")
        return breakdown.attribution(self._run).reindex(assets, fill_value=0)

    @table(labelled=True, cached=False)
    def yearly(self) -> pd.DataFrame:
        """The return, Sharpe ratio and drawdown of each calendar year."""
        return by_year(self.returns, self._run.periods_per_year)

    @table(labelled=True)
    def refits(self) -> pd.DataFrame:
        """A row for each refit and basket: its pool, weights and diagnostics, or why it failed.

        Where a basket's legs have different multipliers, each weight is its contracts times its
        multiplier, over their median multiplier. So the weights times the prices are its value.
        """
        records = breakdown.refit_records(self._run)
        return pd.DataFrame(records, columns=list(breakdown.REFIT_COLUMNS))

    @table(labelled=True)
    def stale_closes(self) -> pd.DataFrame:
        """Each leg that was closed at its last price, having had no quote for too long."""
        return breakdown.stale_closes(self._run)

    @table(labelled=True, own_file=lambda result: result.execution == "market")
    def shortfalls(self) -> pd.DataFrame:
        """Each market order that was refused, or had not filled by the next decision."""
        return breakdown.shortfalls(self._run)

    @table(labelled=True)
    def trades(self) -> pd.DataFrame:
        """A row for each fill of an `asset`, or with contracts of a `call`, a `put` or `shares`.

        `price` is the close, the mid or the broker's, and `fee` the commission and spread. `equity`
        shows the fee of a fill at a close from the next bar, and any other on its own.
        Marked at the panel's or the chain's prices, the trades add up to `equity`, but for any
        carry, interest and deposits.
        `price_source` is `market`, or else `model` or `last_mark` for a price that nobody quoted.
        `participation` is the fill's share of its bar's volume, or NaN where that is not known.
        """
        return breakdown.trades(self._run)

    @table(only="with volume, and without contracts,", labelled=True)
    def capacity(self) -> pd.DataFrame | None:
        """By the account's starting size, the Sharpe ratio after market impact.

        `sharpe_low` to `sharpe_high` is its 95% interval, and `participation` the largest trade's
        share of its bar's volume. `attrs` has the `half_sharpe_size`, or the `reason` for none.
        """
        return capacity_of(self._run, self._ladder.seed, self.simulated)

    @table(labelled=True)
    def round_trips(self) -> pd.DataFrame:
        """A row for each time that a basket was held on one side, from its entry to its exit.

        `basket` is its place in `refits`, and `side` is 1 if it was bought or -1 if it was sold.
        The z-scores are those of the signals. `reason` is `mean`, `stop`, `time`, `refit`, `stale`
        or `blackout`, or `open` for a trip that is marked at the last close. `profit` is after
        `fees` and all other costs, and sums to the run's. A book that is sized as a whole has no
        rows, and `attrs["note"]` says so.
        """
        table = self._trips[list(TRIP_COLUMNS)].copy()
        if not has_trips(self._run):
            table.attrs["note"] = NO_TRIPS
        return table

    @table(only="with a large book", own_file=False)
    def _mean_positions(self) -> pd.DataFrame | None:
        """What `plot_weights` draws where there are too many baskets to show."""
        return breakdown.mean_positions(self._run, self.refits["date"])

    @table(only="with a few baskets", own_file=False)
    def _mean_sizes(self) -> pd.DataFrame | None:
        """What `plot_weights` draws where the baskets' signs would cancel."""
        return breakdown.mean_sizes(self._run, self.refits["date"])

    @table(only="that fitted a basket", own_file=False)
    def _shown_basket(self) -> pd.DataFrame | None:
        """What the report pictures, since a saved folder has no prices."""
        return shown_basket(self._run, self.refits, self._trips)

    def summary(self) -> dict[str, Any]:
        """The verdict, the headline numbers, and counts of all that went wrong.

        Returns:
            A new dict of built-in types. `verdict` is `"loses"`, `"no_edge"`, `"unproven"` or
            `"pays"`. `failed_tests` names the tests of evidence that a profit failed, `left_out`
            what was not charged, and `alerts` has every warning. `sharpe`, `total_return` and
            `max_drawdown` are at the commission, and `break_even` is a cost in `cost_unit`.
            `curve`, `delayed` and `ladder` hold those tables' numbers.
        """
        if self._origin:
            return deepcopy(self._saved_summary)
        run, ladder = self._run, self._ladder
        in_points = run.is_volatility and ladder.unit == "contract"
        fitted = self.refits[self.refits["status"] == "ok"]
        return {
            "criterion": self.criterion,
            **deepcopy(self._verdict),
            "settings": described(self.settings),
            "cash": float(self.equity.iloc[0]),
            "seed": ladder.seed,
            "commission": self.commission,
            "commission_by_asset": run.commissions.own_commissions(run.assets, ladder.unit),
            "cost_unit": ladder.own.curve.unit,
            "periods_per_year": run.periods_per_year,
            **_headline(ladder.own),
            "delayed": _headline(ladder.delayed),
            "ladder": ladder.table.reset_index().to_dict("records"),
            "points_per_unit": 100 / run.cost_scale if in_points else math.nan,
            **without_best_days(self.returns, run.periods_per_year),
            "spike_share": breakdown.spike_share(run),
            "roll_share": run.rolls.share_of(self.returns) if run.rolls else math.nan,
            "missing_carry": int(run.missing_carry.sum()),
            **deepcopy(self._held_numbers),
            "mean_leverage": float(self.leverage.mean()),
            "peak_margin": float(self._margin_shares.max()),
            "mean_net_exposure": float(self.net_exposure.mean()),
            "mean_abs_net_exposure": float(self.net_exposure.abs().mean()),
            "largest_net_exposure": float(self.net_exposure.abs().max()),
            **trip_numbers(run, self._trips),
            **capacity_numbers(table_or_none(self, "capacity")),
            **_inferred(run),
            "min_fee": run.commissions.min_fee,
            **described(dict(run.commissions.others)),
            **deepcopy(dict(self._spreads)),
            **deepcopy(self._counts),
            "half_life": median_of_known(fitted["half_life"].to_numpy(float)),
            "half_life_out_of_sample": median_of_known(
                fitted["half_life_out_of_sample"].to_numpy(float)
            ),
            "largest_gap": float(fitted["gap"].max()),
        }

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the ladder: each rung's annualised Sharpe ratio against cost.

        It is the figure of `plot_ladder`. A result from an older folder, which lacks the ladder's
        curves, draws its own curve as `plot_sharpe_vs_cost` does.

        Args:
            ax: The matplotlib Axes to draw on. By default, those of a new pyplot figure.

        Returns:
            The Axes.

        Example:
            >>> from meanrev import backtest
            >>> from meanrev.feeds import simulate_panel
            >>> result = backtest(*simulate_panel(assets=12, days=320), criterion="pca")
            >>> result.plot().figure.savefig("ladder.png")
        """
        if table_or_none(self, "ladder_curves") is None:
            return draw_curves([(self.criterion, self.criterion, self.curve)], self.simulated, ax)
        return ladder_figure(self, ax)

    def inspect_basket(
        self,
        date: "datetime.date | np.datetime64 | str | None" = None,
        basket: int = 0,
        *,
        trip: int | None = None,
    ) -> BasketInspection:
        """Look at one basket of one refit, with the round trips that were opened in it.

        It has that refit's weights, mean and standard deviation, and is judged on every bar after
        the refit, though later refits took its place.

        Args:
            date: The refit is the last one on or before this date. By default it is the latest
                that has this basket.
            basket: The basket's place in that refit, from 0, as in `refits` and `round_trips`.
            trip: In place of those two, a row of `round_trips`. Its entry date would not do, since
                a trade may be entered after a later refit.

        Returns:
            A `BasketInspection`, whose `summary()` has the tests and whose `plot()` draws it.

        Raises:
            SettingsError: If the run had no such basket on that date.
            DataError: If the result was loaded, since a saved folder has no prices.

        Example:
            >>> import meanrev
            >>> panel, _ = meanrev.feeds.simulate_panel(assets=8, days=400)
            >>> result = meanrev.backtest(panel, rule="zscore", engine="arrays")
            >>> first = result.refits.iloc[0]
            >>> result.inspect_basket(first["date"]).weights.to_dict() == first["weights"]
            True
        """
        if self._origin:
            raise DataError(
                f"A loaded result has no prices, since {self.folder} does not keep them. Run the "
                "backtest again, or give meanrev.inspect_basket the weights from a row of refits, "
                "and the prices from the start of that refit's window."
            )
        if trip is not None:
            if date is not None or basket:
                raise SettingsError("trip takes the place of date and basket. Leave those out.")
            date, basket = origin_of(self._trips, trip)
        return traded_basket(self._run, self._trips, date, basket, self.simulated)

    @cached_property
    def _tradability(self) -> Tradability:
        return tradability_of(self._run, self._ladder.unit, self._ladder.carry)

    @cached_property
    def _counts(self) -> dict[str, Any]:
        """The part of the summary that says what went wrong."""
        run, failed = self._run, self.refits[self.refits["status"] == "failed"]
        return {
            **curve_notes(run),
            "why_market": run.broker.why if run.broker else "",
            "shortfalls": len(self.shortfalls),
            "warnings": list(warnings_of_run(run)),
            "refits": int(self.refits["date"].nunique()),
            "failed_refits": int((failed["basket"] == 0).sum()),
            "first_failure": next(
                iter(failed.sort_values("basket", key=np.sign, kind="stable")["reason"]), ""
            ),
            "short_books": int(failed["date"][failed["basket"] > 0].nunique()),
            "pools_skipped": int(self.refits["pools_skipped"].sum()),
            "stale_closes": len(self.stale_closes),
        }

    @cached_property
    def _verdict(self) -> dict[str, Any]:
        run, ladder, data = self._run, self._ladder, self._tradability
        held = {run.assets[i] for i in np.flatnonzero(run.positions.any(axis=0)).tolist()}
        counted = {"criterion": self.criterion, **_headline(ladder.own), **self._counts}
        alerts = [
            *self._counts["warnings"],
            *advice_on(Facts.of_orders(run)),
            *faults_in(self._panel, held, [replace(run.settings, carry=ladder.carry)]),
            *self._of_volume(),
            *self._heard,
            *margin_warnings(self._margin_shares, run.settings),
            *mishaps.that_matter(mishaps.of_backtest(counted)),
        ]
        assumed = in_fractions(run, self._held_numbers.get("account_for_whole_contracts", math.nan))
        evidence = ladder.evidence(self._commission, data.tradable)
        return judge(evidence, data, alerts, self.simulated, assumed)

    @cached_property
    def _margin_shares(self) -> "pd.Series[float]":
        """Margin over wealth while there was some wealth. It is empty if there is no margin."""
        if (margin := table_or_none(self, "margin")) is None:
            return pd.Series(dtype=float)
        return pd.Series(margin / self.equity)[self.equity > 0]

    @cached_property
    def _trips(self) -> pd.DataFrame:
        return round_trips(self._run)

    @cached_property
    def _held_numbers(self) -> dict[str, Any]:
        return held_in(self._run).numbers(self.attribution)

    def _of_volume(self) -> list[str]:
        """The alerts of fills that are large beside their volume, or that have none."""
        if not has_volume(self._run):
            return []
        if (capacity := table_or_none(self, "capacity")) is not None:
            return list(capacity.attrs["alerts"])
        return [large_fills(self.trades["asset"], self.trades["participation"].to_numpy(), True)]

    def _by_asset(self, values: Floats, name: Any = None) -> "pd.Series[float]":
        traded = pd.Series(values, list(self._run.assets), name=name)
        return traded.reindex(self._panel.columns, fill_value=0.0)

    def _per_wealth(self, amounts: Floats, name: str) -> "pd.Series[float]":
        shares = per_wealth(amounts, self._ladder.own.account.wealth)[:, 0]
        return pd.Series(shares, self._run.market.dates[self._run.first_refit :], name=name)

    def _title(self) -> str:
        label = " on simulated data" if self.simulated else ""
        failed = (self.refits["status"] == "failed").sum()
        market = f"; market orders, {len(self.shortfalls)} short" * (self.execution == "market")
        failures = f"; {failed} failed refits" * bool(failed)
        return f"Backtest of {self.criterion}{label}{failures}{market}"

    def _preview(self) -> pd.DataFrame:
        if table_or_none(self, "ladder") is None:  # as in the first release's folders
            return self.curve
        rungs = self.ladder.query("needs == ''")
        listed = "contracts" in rungs.index
        labels = [rung_label(str(rung), text, listed) for rung, text in rungs["assumption"].items()]
        return rungs[["sharpe", "sharpe_low", "sharpe_high", "break_even"]].set_axis(labels)

    def _units(self) -> str:
        units = sharpe_and_cost_units(self.curve.attrs["cost_unit"])
        return f"{units} Your commission is {self.commission:g}. Low to high is the 95% interval."

    def _whole_summary(self) -> dict[str, Any]:
        return provenance_of(self) | {"results": [self.summary()]}


def loaded_backtest(origin: Origin, tables: Mapping[str, Any], place: int) -> BacktestResult:
    """The backtest at this place among a folder's results."""
    result, own = BacktestResult._loaded(origin, tables), origin.saved["results"][place]
    result._saved_summary = {name: x for name, x in own.items() if name != "deflated_sharpe"}
    result.criterion, result.commission = own["criterion"], own["commission"]
    result.settings, result.execution = deepcopy(own["settings"]), own.get("execution", "close")
    return result


def ladder_figure(result: BacktestResult, ax: "Axes | None") -> "Axes":
    return draw_ladder(
        result.ladder,
        result.ladder_curves,
        result.curve,
        criterion=result.criterion,
        commission=result.commission,
        points=result.summary()["points_per_unit"],
        simulated=result.simulated,
        ax=ax,
    )


def provenance_of(result: BacktestResult) -> dict[str, Any]:
    """The software and the data that gave it. A loaded result keeps those of its own run."""
    if result._origin:
        return deepcopy({x: result.saved[x] for x in ("format", "kind", "versions", "data")})
    return provenance("backtest", result._panel, result._run.is_volatility)


def run_of(result: BacktestResult) -> RunRecord:
    """The record behind a result that was not loaded."""
    return result._run


def verdict_on(result: BacktestResult) -> dict[str, Any]:
    """The verdict's part of its summary."""
    return deepcopy(result._verdict)


def supply_ladder(result: BacktestResult, carry: pd.DataFrame, spread: float) -> None:
    """Give a new result's ladder the carry or spreads that its run lacks."""
    result._ladder.supply(carry, spread)


def _inferred(run: RunRecord) -> dict[str, Any]:
    """What a live broker did not say, and was worked out from its positions, cash and value."""
    if run.broker is None or run.broker.inferred is None:
        return {}
    fills, deposits, dates = run.broker.fills, run.broker.deposits, run.market.dates
    return {
        "inferred_fills": [
            {
                "date": date_text(dates[fills.bar[row]]),
                "asset": run.assets[fills.asset[row]],
                **{x: float(getattr(fills, x)[row]) for x in ("size", "price", "fee")},
            }
            for row in run.broker.inferred
        ],
        "inferred_deposits": [
            {"date": date_text(dates[bar]), "amount": float(deposits[bar])}
            for bar in np.flatnonzero(deposits).tolist()
        ],
    }


def _headline(priced: Priced) -> dict[str, Any]:
    curve, point = priced.curve, priced.point
    (at_commission,) = point.table.to_dict("records")
    return {
        **{str(name): value for name, value in at_commission.items()},
        **vars(curve.line),
        "reason": point.reason,
        "curve": curve.table.reset_index().to_dict("records"),
    }
