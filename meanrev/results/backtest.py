"""The result of a backtest."""

import math
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import cached_property, partial
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from meanrev.measures.break_even import break_even_of_same_trades
from meanrev.measures.curve import Measuring, Priced, price_curve
from meanrev.measures.performance import (
    by_year,
    median_of_known,
    per_wealth,
    returns_of,
    without_best_days,
)
from meanrev.panels.panel import is_simulated
from meanrev.results.breakdown import (
    REFIT_COLUMNS,
    attribution,
    refit_records,
    shortfalls,
    spike_share,
    stale_closes,
)
from meanrev.results.ladder import Rung, evidence_of, ladder_table, rungs_of
from meanrev.results.record import RunRecord
from meanrev.results.replay import (
    as_run,
    curve_notes,
    paying,
    priced,
    replayed,
    retraded,
    same_trades,
)
from meanrev.results.ticket import next_position
from meanrev.results.verdict import Tradability, carry_kind, faults_in, judge, warnings_of
from meanrev.settings.parts import described
from meanrev.trading.fees import Fees, cost_grid, describe_unit
from meanrev.trading.ledger import Statement
from meanrev.trading.market import Market


class BacktestResult:
    """What `backtest` returns.

    On every bar, `equity` is the broker's value and `positions` the contracts held after the close.
    `targets` are those that the last close calls for. `returns`, `leverage`, `net_exposure` and
    `turnover` start at the first refit. `curve` is indexed by cost, and `refits` has a row for each
    refit and basket. `execution` says how orders were filled, and `shortfalls` which were not.
    """

    def __init__(
        self,
        run: RunRecord,
        panel: pd.DataFrame,
        costs: Iterable[float] | None,
        unit: str,
        seed: int,
        spreads: Mapping[str, Any] | None = None,
    ) -> None:
        self._spreads = spreads or {"spreads": False, "spread": 0.0}
        self._run, self._panel, self._unit, self._seed = run, panel, unit, seed
        self._costs = cost_grid(costs, unit, run.cost_scale)
        self.settings: dict[str, Any] = run.settings.as_given()
        self.criterion = run.settings.label
        self.commission = run.commissions.commission(unit)
        self.simulated = is_simulated(panel)
        dates, assets = run.market.dates, list(run.assets)
        self.equity = pd.Series(run.equity, dates, name="equity")
        positions = pd.DataFrame(run.positions, dates, assets)
        self.positions = positions.reindex(columns=panel.columns, fill_value=0.0)
        targets = pd.Series(run.targets, assets, name=dates[-1])
        self.targets = targets.reindex(panel.columns, fill_value=0.0)
        self.refits = pd.DataFrame(refit_records(run), columns=list(REFIT_COLUMNS))
        self.stale_closes = stale_closes(run)

        self.shortfalls = shortfalls(run)
        self.execution = run.execution

        own = _assumptions(run.settings.delay, run.market)
        self._priced = self._price(partial(priced, run), as_run(run), run)
        self._replays = {} if run.broker else {own: self._priced}
        self._retrades = {} if run.broker else {own: run}
        self._ladder_market, self._carry = run.market, run.settings.carry
        self.curve = self._priced.curve.to_frame(**curve_notes(run))
        account, traded = self._priced.account, dates[run.first_refit :]
        self.returns = pd.Series(returns_of(account)[:, 0], traded[1:], name="returns")
        shares = {
            "leverage": account.gross,
            "net_exposure": account.net,
            "turnover": account.traded,
        }
        self.leverage, self.net_exposure, self.turnover = (
            pd.Series(per_wealth(amounts, account.wealth)[:, 0], traded, name=name)
            for name, amounts in shares.items()
        )

    @cached_property
    def _delayed(self) -> Priced:
        run = self._run
        if run.broker:
            own = paying(run, [run.fills.fee], a_bar_later=True)
            return self._price(partial(priced, run, a_bar_later=True), own)
        return self._replayed(run.settings.delay + 1, run.market)

    @property
    def delayed_curve(self) -> pd.DataFrame:
        """The curve had every trade come one more bar after its signal."""
        return self._delayed.curve.to_frame(**curve_notes(self._run))

    @cached_property
    def next_targets(self) -> "pd.Series[float]":
        """The contracts to hold after the next close, which is what `meanrev signal` prints."""
        targets = pd.Series(next_position(self._run).targets, list(self._run.assets))
        return targets.reindex(self._panel.columns, fill_value=0.0)

    @property
    def ladder(self) -> pd.DataFrame:
        """Sharpe at the commission, and the break-even cost, as each assumption is dropped in turn.

        A rung that lacks its data is NaN, and `needs` names the flag that supplies it.
        """
        return self._ladder.copy()

    @cached_property
    def attribution(self) -> pd.DataFrame:
        """By asset: `profit` is the price `gain` plus `carry`, less `fees` and `interest`."""
        return attribution(self._run).reindex(self._panel.columns.rename("asset"), fill_value=0)

    @property
    def yearly(self) -> pd.DataFrame:
        """The return, Sharpe ratio and drawdown of each calendar year."""
        return by_year(self.returns, self._run.periods_per_year)

    @cached_property
    def _ladder(self) -> pd.DataFrame:
        def bearable(rung: Rung) -> float:
            returns_at = same_trades(self._retraded(rung.delay, rung.market), self._fees_at)
            return break_even_of_same_trades(returns_at, self._usual_cost)

        return ladder_table(self._rungs, bearable)

    @cached_property
    def _tradability(self) -> Tradability:
        run, in_bp = self._run, "bp" in (self._unit, self._run.commissions.own_unit)
        carry = carry_kind(self._carry)
        return Tradability.of(run.settings.tradable, run.market.prices, in_bp, carry, run.rolls)

    @cached_property
    def _verdict(self) -> dict[str, Any]:
        run = self._run
        evidence = evidence_of(run, self._rungs, carry_kind(self._carry))
        held = {run.assets[i] for i in np.flatnonzero(run.positions.any(axis=0)).tolist()}
        warnings = [*warnings_of(run), *faults_in(self._panel, held, [self._carry])]
        return judge(evidence, self._tradability, warnings, self.simulated)

    @cached_property
    def _rungs(self) -> list[Rung]:
        return list(rungs_of(self._run, self._ladder_market, self._replayed, self._priced))

    def summary(self) -> dict[str, Any]:
        """The headline numbers, and counts of all that went wrong, in built-in types."""
        fitted = self.refits[self.refits["status"] == "ok"]
        failed = self.refits[self.refits["status"] == "failed"]
        return {
            "criterion": self.criterion,
            **deepcopy(self._verdict),
            "settings": described(self.settings),
            "cash": float(self.equity.iloc[0]),
            "seed": self._seed,
            "commission": self.commission,
            "commission_by_asset": self._run.commissions.own_commissions(
                self._run.assets, self._unit
            ),
            "cost_unit": self._priced.curve.unit,
            "periods_per_year": self._run.periods_per_year,
            **_headline(self._priced),
            "delayed": _headline(self._delayed),
            "ladder": self.ladder.reset_index().to_dict("records"),
            "points_per_unit": self._points_per_unit(),
            **without_best_days(self.returns, self._run.periods_per_year),
            "spike_share": spike_share(self._run),
            "roll_share": self._run.rolls.share_of(self.returns) if self._run.rolls else math.nan,
            "missing_carry": int(self._run.missing_carry.sum()),
            "mean_leverage": float(self.leverage.mean()),
            "mean_net_exposure": float(self.net_exposure.mean()),
            "largest_net_exposure": float(self.net_exposure.abs().max()),
            **curve_notes(self._run),
            "why_market": self._run.broker.why if self._run.broker else "",
            "shortfalls": len(self.shortfalls),
            "min_fee": self._run.commissions.min_fee,
            **deepcopy(dict(self._spreads)),
            "warnings": list(warnings_of(self._run)),
            "refits": int(self.refits["date"].nunique()),
            "failed_refits": int((failed["basket"] == 0).sum()),
            "first_failure": next(
                iter(failed.sort_values("basket", key=np.sign, kind="stable")["reason"]), ""
            ),
            "short_books": int(failed["date"][failed["basket"] > 0].nunique()),
            "pools_skipped": int(self.refits["pools_skipped"].sum()),
            "stale_closes": len(self.stale_closes),
            "half_life": median_of_known(fitted["half_life"].to_numpy(float)),
            "half_life_out_of_sample": median_of_known(
                fitted["half_life_out_of_sample"].to_numpy(float)
            ),
            "largest_gap": float(fitted["gap"].max()),
        }

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.curve.to_string()}"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self._title())}</p>{self.curve.to_html()}"

    def _title(self) -> str:
        label = " on simulated data" if self.simulated else ""
        failed = (self.refits["status"] == "failed").sum()
        market = f"; market orders, {len(self.shortfalls)} short" * (self.execution == "market")
        return f"Backtest of {self.criterion}{label}: {failed} failed refits{market}"

    def _add_to_ladder(self, carry: pd.DataFrame, spread: float) -> None:
        """Give the ladder carry or spreads that the run lacks. The run's own numbers stay."""
        market = self._run.market
        if market.carry is None:
            market, self._carry = replace(market, carry=carry.to_numpy()), carry
        if market.spread is None:
            market = replace(market, spread=np.full(market.prices.shape, spread))
        self._ladder_market = market

    @property
    def _usual_cost(self) -> float:
        return cost_grid(None, self._unit, self._run.cost_scale)[-1]

    def _fees_at(self, costs: Iterable[float]) -> Fees:
        return self._run.commissions.at(costs, self._unit)

    def _price(
        self,
        trade: Callable[[Fees], Statement],
        own: Statement | None = None,
        traded: RunRecord | None = None,
    ) -> Priced:
        """`traded` is the run at the commission, if that may have a band."""
        run = self._run
        words = describe_unit(self._unit, run.price_scale if run.is_volatility else None)
        return price_curve(
            self._costs,
            self.commission,
            self._usual_cost,
            lambda costs: trade(self._fees_at(costs)),
            Measuring(run.periods_per_year, words, self._seed),
            own,
            same_trades(traded, self._fees_at) if traded and traded.trades_less_at_cost else None,
        )

    def _retraded(self, delay: int, market: Market) -> RunRecord:
        key = _assumptions(delay, market)
        if key not in self._retrades:
            self._retrades[key] = retraded(self._run, delay, market)
        return self._retrades[key]

    def _replayed(self, delay: int, market: Market) -> Priced:
        key = _assumptions(delay, market)
        if key not in self._replays:
            self._replays[key] = self._price(
                partial(replayed, self._run, delay=delay, market=market),
                traded=self._retraded(delay, market) if self._run.settings.band else None,
            )
        return self._replays[key]

    def _points_per_unit(self) -> float:
        """What one unit of cost is in points of volatility, or NaN if it is no such thing."""
        run = self._run
        return 100 / run.cost_scale if run.is_volatility and self._unit == "contract" else math.nan


def _assumptions(delay: int, market: Market) -> tuple[int, bool, bool]:
    return delay, market.carry is not None, market.spread is not None


def _headline(priced: Priced) -> dict[str, Any]:
    curve, point = priced.curve, priced.point
    (at_commission,) = point.table.to_dict("records")
    return {
        **{str(name): value for name, value in at_commission.items()},
        **vars(curve.line),
        "reason": point.reason,
        "curve": curve.table.reset_index().to_dict("records"),
    }
