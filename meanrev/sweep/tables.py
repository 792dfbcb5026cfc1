"""A sweep's tables, from the arrays of its tasks."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.measures.inference import (
    chances_of_being_best,
    chances_of_paying,
    interval,
    resample_accounts,
)
from meanrev.measures.performance import account_sharpe, drawdown, is_ruined
from meanrev.measures.selection import NOBODY, highest, overfitting
from meanrev.sweep.plan import Plan, grouped
from meanrev.sweep.walk import Row, Walk, walk_forward

_MEASURES = ("sharpe", "cost_bp", "total_return", "max_drawdown", "turnover")
_COLUMNS_AT_ONCE = 2048

STATUSES = ("ok", "flat", "ruined", "failed", "invalid")


def tables_of(
    plan: Plan, traded: Mapping[int, Row], failures: Mapping[int, Sequence[str]], seed: int
) -> dict[str, pd.DataFrame]:
    """Each table of a `SweepResult`. `failures` has a reason, or nothing, for each refit."""
    dates, costs = plan.prepared.market.dates, pd.Index(plan.costs, dtype=float, name="cost")
    returns = np.full((len(dates), len(plan.grid), len(costs)), np.nan)
    for number, (arrays, place) in traded.items():
        returns[:, number] = arrays["returns"][..., place]
    common = np.nan_to_num(returns[plan.decisions.start + 1 :])
    table = _table(plan, traded, failures)
    for name, values in (_beliefs(plan, traded, returns, seed) | _compared(plan, common)).items():
        table.insert(table.columns.get_loc("combination"), name, values.ravel())  # type: ignore[arg-type]

    sound = table["common_sharpe"].where(~table["ruined"]).to_numpy().reshape(-1, len(costs))
    best = highest(sound.T)
    found = np.flatnonzero(best != NOBODY)
    walks = [walk_forward(plan, traded, returns[..., i], i) for i in range(len(costs))]
    walked = np.column_stack([walk.returns for walk in walks])
    since = len(dates) - len(walked)
    hindsight = np.where(best == NOBODY, 0.0, returns[since:, best, np.arange(len(costs))])
    first = min(bars[0] for bars in plan.refit_bars.values()) + 1
    return {
        "table": table,
        "returns": pd.DataFrame(returns[first:].reshape(-1, len(table)), dates[first:]),
        "walk_forward": _records(plan, walks, walked, hindsight, seed).set_axis(costs),
        "walk_forward_returns": pd.DataFrame(walked, dates[since:], costs),
        "choices": _choices(plan, walks),
        "overfitting": _overfitting(plan, common).set_axis(costs),
        "best": table.iloc[best[found] * len(costs) + found].set_index("cost"),
    }


def _table(
    plan: Plan, traded: Mapping[int, Row], failures: Mapping[int, Sequence[str]]
) -> pd.DataFrame:
    shape = len(plan.grid), len(plan.costs)
    numbers = np.arange(shape[0]).repeat(shape[1])
    table = plan.grid.table().iloc[numbers].reset_index(drop=True)
    table["cost"] = np.tile(plan.costs, shape[0])
    for name in _MEASURES:
        table[name] = _gathered(plan, traded, name, np.nan).ravel()
    table["ruined"] = _gathered(plan, traded, "ruined", False).ravel()
    table["combination"] = numbers

    each = [failures.get(number, ()) for number in range(shape[0])]
    failed = np.array([sum(map(bool, reasons)) for reasons in each])[numbers]
    refits = np.array([len(reasons) for reasons in each])[numbers]
    commonest = [Counter(filter(None, reasons)).most_common(1) for reasons in each]
    why = np.array([x[0][0] if x else plan.refused.get(i, "") for i, x in enumerate(commonest)])
    outcomes = {
        "invalid": (refits == 0, why[numbers]),
        "failed": (failed == refits, why[numbers]),
        "ruined": (table["ruined"].to_numpy(), "The account was ruined."),
        "flat": (table["sharpe"].isna().to_numpy(), "Too little was traded for a Sharpe ratio."),
    }
    applies, reasons = zip(*outcomes.values(), strict=True)
    return table.assign(
        refits=refits,
        failed_refits=failed,
        missing_carry=_gathered(plan, traded, "missing_carry", 0).ravel(),
        status=np.select(applies, list(outcomes), "ok"),
        reason=np.select(applies, reasons, ""),
    )


def _gathered(plan: Plan, traded: Mapping[int, Row], name: str, absent: float) -> Floats:
    """One of the groups' measures, as `(combinations, costs)`."""
    values = np.full((len(plan.grid), len(plan.costs)), absent)
    for number, (arrays, place) in traded.items():
        values[number] = arrays[name][:, place]
    return values


def _beliefs(
    plan: Plan, traded: Mapping[int, Row], returns: Floats, seed: int
) -> dict[str, Floats]:
    """Each row's interval and probabilistic Sharpe ratio over its own bars, as in a backtest."""
    low, high, chance = np.full((3, *returns.shape[1:]), np.nan)
    most = max(_COLUMNS_AT_ONCE // len(plan.costs), 1)
    for group in grouped(plan.valid, lambda one: (one.in_sample, one.refit_every)):
        first = plan.refit_bars[group[0]][0] + 1
        for part in (group[at : at + most] for at in range(0, len(group), most)):
            own = returns[first:, part].reshape(len(returns) - first, -1)
            low[part], high[part] = interval(resample_accounts(own, 1, seed)).reshape(
                2, len(part), -1
            )
            chance[part] = chances_of_paying(own).reshape(len(part), -1)
    yearly = np.sqrt(_gathered(plan, traded, "periods_per_year", np.nan))
    return {
        "sharpe_low": low * yearly,
        "sharpe_high": high * yearly,
        "probabilistic_sharpe": chance,
    }


def _compared(plan: Plan, common: Floats) -> dict[str, Floats]:
    """Over the bars that all trade. One that could not run was still a try, and earned nothing."""
    deflated = [chances_of_being_best(pd.DataFrame(x)) for x in np.moveaxis(common, -1, 0)]
    return {
        "common_sharpe": account_sharpe(common, plan.periods_per_year),
        "deflated_sharpe": np.transpose(deflated),
    }


def _records(
    plan: Plan, walks: Sequence[Walk], walked: Floats, hindsight: Floats, seed: int
) -> pd.DataFrame:
    year, unless_empty = plan.periods_per_year, 1.0 if len(walked) else np.nan
    low, high = interval(resample_accounts(walked, year, seed))
    return pd.DataFrame(
        {
            "sharpe": account_sharpe(walked, year),
            "sharpe_low": low,
            "sharpe_high": high,
            "hindsight_sharpe": account_sharpe(hindsight, year),
            "total_return": (np.prod(1 + walked, axis=0) - 1) * unless_empty,
            "max_drawdown": drawdown(walked).max(axis=0, initial=0.0) * unless_empty,
            "ruined": is_ruined(walked),
            "switches": [walk.switched.sum() for walk in walks],
            "switch_cost": [walk.paid.sum() for walk in walks],
            "stale_legs": [walk.stale_legs.sum() for walk in walks],
        }
    )


def _choices(plan: Plan, walks: Sequence[Walk]) -> pd.DataFrame:
    dates = plan.prepared.market.dates[plan.decisions.bars]
    each = [
        {
            "date": dates,
            "cost": cost,
            "combination": walk.chosen,
            "past_sharpe": walk.past_sharpe * np.sqrt(plan.periods_per_year),
            "switched": walk.switched > 0,
            "switch_cost": walk.paid,
        }
        for cost, walk in zip(plan.costs, walks, strict=True)
    ]
    return pd.concat(map(pd.DataFrame, each), ignore_index=True)


def _overfitting(plan: Plan, common: Floats) -> pd.DataFrame:
    """Among those that traded: to rank above one that never ran is no sign of skill."""
    traded = [x[:, x.any(axis=0)] for x in np.moveaxis(common, -1, 0)]
    table = pd.DataFrame([overfitting(x, plan.periods_per_year) for x in traded])
    return table.assign(rivals=[x.shape[1] for x in traded])
