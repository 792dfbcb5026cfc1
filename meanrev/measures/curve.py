"""Sharpe against cost: the table, its least-squares line and its break-even cost."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats
from meanrev.measures.inference import chances_of_paying, interval, resample_accounts
from meanrev.measures.performance import account_sharpe, is_ruined, measures, returns_of
from meanrev.trading.ledger import Statement

_QUARTER_DECADES = 10 ** (np.arange(17) / 4)
# Where to look next, about the interpolated crossing, in widths of its bracket.
_STEPS = np.array([0.004, 0.015, 0.035, 0.07, 0.12, 0.2, 0.4])
_MOST_PASSES = 12
# Sharpe is smooth in cost, so interpolation over 3% is good to four digits. Ruin is a cliff.
_SMOOTH_BRACKET, _CLIFF_BRACKET = 0.03, 1e-4
_FURTHEST = 1e10  # times the least cost tried
# Trades again, with an account for each cost.
ReturnsAt = Callable[[Floats], Floats]  # from costs to `(bars, costs)` returns
Pricing = Callable[[Sequence[float]], Statement]


def fit_lines(costs: Floats, sharpes: Floats) -> tuple[Floats, Floats]:
    """The least-squares intercept and slope of each row of `(curves, costs)` Sharpe ratios."""
    centred = costs - costs.mean()
    slope = sharpes @ centred / (centred @ centred or np.nan)
    return sharpes.mean(axis=1) - slope * costs.mean(), slope


def first_crossings(costs: Floats, sharpes: Floats) -> Floats:
    """Where each row first falls to zero, by interpolation.

    That is the first cost for a row that loses there, and infinite for one that never does.
    """
    loses = sharpes <= 0
    rows, after = np.arange(len(sharpes)), loses.argmax(axis=1)
    high, low = sharpes[rows, after - 1], sharpes[rows, after]
    share = high / np.where(after > 0, high - low, 1.0)
    inside = costs[after - 1] + share * (costs[after] - costs[after - 1])
    found = np.select([after > 0, loses[:, 0]], [inside, costs[0]], np.inf)
    return np.where(np.isnan(sharpes).any(axis=1), np.nan, found)


def break_evens(costs: Floats, sharpes: Floats, free: Floats) -> tuple[Floats, Bools]:
    """Each row's break-even cost, and whether it is an estimate from outside the grid.

    Above the grid it comes from the row's line. Below, it lies between the least cost and none,
    where the rows score `free`: so it is 0 only for a row that loses at no cost.
    """
    found = first_crossings(costs, sharpes)
    intercept, slope = fit_lines(costs, sharpes)
    root = np.divide(-intercept, slope, out=np.full(len(slope), np.inf), where=slope < 0)
    below = first_crossings(np.array([0.0, costs[0]]), np.column_stack([free, sharpes[:, 0]]))
    under, over = sharpes[:, 0] <= 0, np.isinf(found)
    found = np.select([under, over], [below, np.maximum(root, costs[-1])], found)
    return found, over | (under & (below > 0))


def probes(usual_cost: float) -> list[float]:
    """The costs at which a search starts: none, and two decades either side of a usual one."""
    return [0.0, *(usual_cost / 100 * _QUARTER_DECADES).tolist()]


@dataclass(frozen=True)
class Tried:
    """Costs in ascending order, and the `(bars, costs)` returns of those that traded."""

    costs: Floats
    returns: Floats

    def plus(self, costs: Floats, returns: Floats) -> "Tried":
        merged, first = np.unique(np.concatenate([self.costs, costs]), return_index=True)
        return Tried(merged, np.concatenate([self.returns, returns], axis=1)[:, first])

    def refined(self, returns_at: Callable[[Floats], Floats]) -> "Tried":
        """With more costs, until the first crossing is pinned down or there is none to find."""
        tried = self
        for _ in range(_MOST_PASSES):
            if not len(more := tried._worth_trying()):
                break
            tried = tried.plus(more, returns_at(more))
        return tried

    def _worth_trying(self) -> Floats:
        sharpes = account_sharpe(self.returns, 1)
        defined = ~np.isnan(sharpes)  # a wide band may never trade
        if not defined[0] or sharpes[0] <= 0:
            return np.zeros(0)
        costs, sharpes = self.costs[defined], sharpes[defined]
        if (sharpes > 0).all():
            further = defined[-1] and costs[-1] < _FURTHEST * self.costs[1]
            return costs[-1] * _QUARTER_DECADES[1:] if further else np.zeros(0)
        after = int((sharpes <= 0).argmax())
        low, high = costs[after - 1 : after + 1]
        cliff = is_ruined(self.returns)[defined][after]
        if high - low <= (_CLIFF_BRACKET if cliff else _SMOOTH_BRACKET) * high:
            return np.zeros(0)
        if cliff:
            return np.linspace(low, high, 17)[1:-1]
        (guess,) = first_crossings(costs, sharpes[None])
        near = guess + (high - low) * np.concatenate([-_STEPS, [0.0], _STEPS])
        return np.asarray(near[(near > low) & (near < high)])


def break_even_of_same_trades(returns_at: Callable[[Floats], Floats], usual_cost: float) -> float:
    """The commission that takes all the gain of a fixed set of trades.

    A band widens with cost, so a banded run can stay above zero at any cost by hardly trading.
    """
    from scipy.optimize import brentq

    def gain(cost: float) -> float:
        return float(returns_at(np.array([cost])).sum())

    free, dearest = gain(0.0), usual_cost * _FURTHEST
    if not gain(dearest) < free:  # nothing was traded, or the account was ruined
        return math.nan
    return float(brentq(gain, 0.0, dearest, xtol=1e-300, rtol=1e-13)) if free > 0 else 0.0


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
    def of(cls, costs: Floats, sharpes: Floats, free: Floats) -> Self:
        """Summarise a curve, whose `(1 + resamples, costs)` rows are itself and its bootstrap.

        `free` has those rows at no cost. Costs at which Sharpe is undefined, as when a wide band
        never trades, take no part.
        """
        defined = ~np.isnan(sharpes[0])
        if defined.sum() < 2:
            return cls(math.nan, math.nan, math.nan, False, math.nan, math.nan)
        costs, sharpes = costs[defined], sharpes[:, defined]
        (intercept,), (slope,) = fit_lines(costs, sharpes[:1])
        found, estimated = break_evens(costs, sharpes, free)
        low, high = interval(found[1:]).tolist()
        return cls(float(intercept), float(slope), float(found[0]), bool(estimated[0]), low, high)

    def searched(self, costs: Floats, sharpes: Floats) -> Self:
        """With the break-even cost of a search, whose costs start at zero. Rows are as in `of`."""
        defined = ~np.isnan(sharpes[0])
        if not defined[0]:
            unknown = dict.fromkeys(("break_even", "break_even_low", "break_even_high"), math.nan)
            return replace(self, **unknown, break_even_extrapolated=False)
        found = first_crossings(costs[defined], sharpes[:, defined])
        low, high = interval(found[1:]).tolist()
        return replace(
            self,
            break_even=float(found[0]),
            break_even_extrapolated=False,
            break_even_low=low,
            break_even_high=high,
        )


def with_resamples(returns: Floats, periods_per_year: float, seed: int) -> Floats:
    """Each account's Sharpe ratio as the first row, and its bootstrap below."""
    resampled = resample_accounts(returns, periods_per_year, seed)
    return np.concatenate([account_sharpe(returns, periods_per_year)[None], resampled])


class Measuring(NamedTuple):
    """How a curve is measured, and what its costs are called."""

    periods_per_year: float
    unit: str
    seed: int


@dataclass(frozen=True, eq=False)
class CostCurve:
    """A table indexed by cost, its line, and the words that go with them."""

    table: pd.DataFrame
    line: CurveLine
    periods_per_year: float
    unit: str
    bars: int

    @classmethod
    def of_runs(
        cls, costs: Sequence[float], runs: Statement, free: Statement, how: Measuring
    ) -> Self:
        """Measure an account for each cost, where more would be dear. `free` pays nothing."""
        returns = returns_of(Statement.side_by_side([runs, free]))
        sharpes = with_resamples(returns, how.periods_per_year, how.seed)
        return cls._of(costs, runs, sharpes[:, :-1], sharpes[:, -1], how)._without_ruin()

    @classmethod
    def _of(
        cls, costs: Sequence[float], runs: Statement, sharpes: Floats, free: Floats, how: Measuring
    ) -> Self:
        index = pd.Index(costs, dtype=float, name="cost")
        table = pd.DataFrame(measures(runs, how.periods_per_year), index=index)
        table["sharpe_low"], table["sharpe_high"] = interval(sharpes[1:])
        table["probabilistic_sharpe"] = chances_of_paying(returns_of(runs))
        line = CurveLine.of(np.array(costs), sharpes, free)
        return cls(table, line, how.periods_per_year, how.unit, len(runs.wealth) - 1)

    def _without_ruin(self) -> Self:
        """With no Sharpe ratio for a ruined row, and the line fitted to the other rows.

        The sooner an account is ruined, the more flat bars follow, so its ratio rises with cost.
        It still loses, so the break-even cost stays.
        """
        if not self.table["ruined"].any():
            return self
        table = self.table.copy()
        table.loc[table["ruined"], ["sharpe", "sharpe_low", "sharpe_high"]] = np.nan
        sound, intercept, slope = table["sharpe"].dropna(), math.nan, math.nan
        if len(sound) > 1:
            (intercept,), (slope,) = fit_lines(sound.index.to_numpy(), sound.to_numpy()[None])
        line = replace(self.line, intercept=float(intercept), slope=float(slope))
        return replace(self, table=table, line=line)

    @property
    def reason(self) -> str:
        """Why a Sharpe ratio is missing, or the empty string."""
        missing, ruined = self.table["sharpe"].isna(), self.table["ruined"]
        if missing.any() and self.bars < 2:
            return f"Sharpe needs at least 2 returns, and there are {self.bars}."
        causes = {
            "equity is flat, since nothing was traded": missing & ~ruined,
            "the account was ruined": missing & ruined,
        }
        return " ".join(
            f"Sharpe is undefined{'' if rows.all() else f' at {rows.sum()} of the costs'}: {cause}."
            for cause, rows in causes.items()
            if rows.any()
        )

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


class Priced(NamedTuple):
    """A curve and its accounts; then the same for the one point at the chosen commission."""

    curve: CostCurve
    accounts: Statement
    point: CostCurve
    account: Statement
    reach: "pd.Series[float]"  # Sharpe at every cost tried, or NaN where it ruins


def first_costs(
    costs: Sequence[float], commission: float, usual_cost: float, same_trades: bool
) -> list[float]:
    """The costs that `price_curve` trades in its first pass."""
    return [*costs, commission, *([0.0] if same_trades else probes(usual_cost))]


def price_curve(
    costs: Sequence[float],
    commission: float,
    usual_cost: float,
    trade: Pricing,
    how: Measuring,
    own: Statement | None = None,
    same_trades: ReturnsAt | None = None,
) -> Priced:
    """The curve where more costs are nearly free, so that the break-even cost is searched for.

    `own` is the run's own account, where no single cost describes what it paid. For a run with a
    band, `same_trades` gives the returns of its own trades at any costs, which are searched.
    """

    def returns_at(more: Floats) -> Floats:
        return returns_of(trade(more.tolist()))

    first = trade(first_costs(costs, commission, usual_cost, bool(same_trades)))
    return search_curve(costs, commission, usual_cost, first, returns_at, how, own, same_trades)


def search_curve(
    costs: Sequence[float],
    commission: float,
    usual_cost: float,
    statement: Statement,
    returns_at: ReturnsAt,
    how: Measuring,
    own: Statement | None,
    same_trades: ReturnsAt | None,
) -> Priced:
    """`price_curve`, given the `statement` of its `first_costs`, and the returns at any others."""
    asked, starts = [*costs, commission], np.array(probes(usual_cost))
    returns = returns_of(statement)
    if same_trades:
        starts = np.union1d(starts, asked)
        tried = Tried(starts, same_trades(starts)).refined(same_trades)
    else:
        # The grid joins last, so that it matters only if it shows an earlier crossing.
        tried = Tried(starts, returns[:, len(asked) :]).refined(returns_at)
        tried = tried.plus(np.array(asked), returns[:, : len(asked)]).refined(returns_at)

    own = statement.accounts(slice(len(costs), len(asked))) if own is None else own
    parts = returns[:, : len(costs)], returns[:, [len(asked)]], returns_of(own), tried.returns
    on_grid, free, own_sharpes, searched = np.split(
        with_resamples(np.concatenate(parts, axis=1), how.periods_per_year, how.seed),
        len(costs) + np.arange(3),
        axis=1,
    )
    accounts = statement.accounts(slice(len(costs)))
    curve = CostCurve._of(costs, accounts, on_grid, free[:, 0], how)._without_ruin()
    line = curve.line.searched(tried.costs, searched)
    if same_trades:
        line = replace(line, break_even=break_even_of_same_trades(same_trades, usual_cost))
    point = CostCurve._of([commission], own, own_sharpes, free[:, 0], how)
    unruined = np.where(is_ruined(tried.returns), np.nan, searched[0])
    reach = pd.Series(unruined, pd.Index(tried.costs, name="cost"), name="sharpe")
    return Priced(replace(curve, line=line), accounts, point, own, reach)
