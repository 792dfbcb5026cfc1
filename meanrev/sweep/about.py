"""What a sweep says of itself: its inputs, and what it should warn of."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from meanrev.panels.calendar import date_text
from meanrev.panels.inspection import are_volatilities
from meanrev.results.alerts import Facts
from meanrev.results.provenance import provenance
from meanrev.settings.parts import described
from meanrev.sweep.grid import identity
from meanrev.sweep.judging import Books, verdict_of
from meanrev.sweep.plan import Plan
from meanrev.sweep.walk import Row
from meanrev.trading.fees import describe_unit


def about(
    plan: Plan,
    tables: Mapping[str, pd.DataFrame],
    books: Books,
    warned: list[str],
    heard: list[str],
    seed: int,
) -> dict[str, Any]:
    """The part of summary.json that the tables do not tell."""
    prepared, decisions = plan.prepared, plan.decisions
    market, each = prepared.market, [one.as_given() for one in plan.valid.values()]
    volatility = (
        prepared.unit != "bp"
        and not all(one["rebase"] for one in each)
        and are_volatilities(prepared.universe.names, market.prices)
    )
    scale = prepared.price_scale if volatility else None
    # A preset in the grid moves settings that are neither swept nor fixed.
    same = [x for x in each[0] if len({identity(one[x]) for one in each}) == 1]
    return provenance("sweep", prepared.panel, volatility) | {
        **verdict_of(plan, tables, books, [*warned, *heard], seed),
        "roll_share": plan.rolls.share_of(_led_by(plan, tables)[0]) if plan.rolls else math.nan,
        "warnings": warned,
        "grid": plan.grid.labels,
        "settings": described({x: each[0][x] for x in same if x not in plan.grid.values}),
        "commission": plan.commission,
        "commission_by_asset": prepared.commissions.own_commissions(
            prepared.universe.names, prepared.unit
        ),
        "cost_unit": describe_unit(prepared.unit, scale),
        "cash": prepared.cash,
        "min_fee": prepared.commissions.min_fee,
        **described(prepared.frictions.others()),
        **prepared.spread_numbers(),
        "seed": seed,
        "periods_per_year": plan.periods_per_year,
        "choose_after": plan.choose_after,
        "choose_every": plan.choose_every,
        "compared_from": date_text(market.dates[decisions.start]),
        "walked_from": next(map(date_text, market.dates[decisions.bars]), None),
    }


def _led_by(plan: Plan, tables: Mapping[str, pd.DataFrame]) -> tuple["pd.Series[float]", str]:
    """The walk's returns at the commission; with no walk, the best row's."""
    walked, best = tables["walk_forward_returns"][plan.commission], _best_row(plan, tables)
    if len(walked) or best is None:
        return walked, "the walk's profit"
    return tables["returns"].iloc[:, best].dropna(), "the best combination's profit"


def _best_row(plan: Plan, tables: Mapping[str, pd.DataFrame]) -> int | None:
    if plan.commission not in (best := tables["best"]).index:
        return None
    number = int(best["combination"][plan.commission])
    return number * len(plan.costs) + plan.costs.index(plan.commission)


def _spike_share(
    plan: Plan, traded: Mapping[int, Row], tables: Mapping[str, pd.DataFrame]
) -> float:
    """Of the best combination's profit."""
    if (row := _best_row(plan, tables)) is None:
        return math.nan
    number, cost = divmod(row, len(plan.costs))
    (arrays, place), total = traded[number], tables["returns"].iloc[:, row].sum()
    if "spike_returns" not in arrays or not total > 0:  # an older checkpoint has none
        return math.nan
    return float(arrays["spike_returns"][cost, place] / total)


def facts_of(
    plan: Plan, traded: Mapping[int, Row], tables: Mapping[str, pd.DataFrame], books: Books
) -> Facts:
    found, prepared, table = [], plan.prepared, tables["table"]
    for status, what in (("invalid", "cannot be run"), ("failed", "failed in every fit")):
        if len(lost := table[table["status"] == status]):
            count = f"{lost['combination'].nunique():,} of {len(plan.grid):,} combinations"
            reason = textwrap.shorten(lost["reason"].iloc[0], 220, placeholder=" ...")
            found.append(f"{count} {what}. The first reason: {reason}")
    if not len(plan.decisions.bars):
        needed = plan.decisions.start + plan.choose_after + plan.decisions.lag + 2
        found.append(
            f"There is no walk-forward record: it needs {needed:,} bars, and there are "
            f"{len(prepared.market):,}. Give more data, or lower choose_after or in_sample."
        )
    missing = table["missing_carry"].max()
    marks = max(int(np.max(row.arrays.get("model_marks", 0))) for row in traded.values())
    in_series = any(one.contracts is None for one in plan.valid.values())
    best = _best_row(plan, tables)
    leading = min(plan.valid) if best is None else best // len(plan.costs)
    return Facts(
        tried=[(one, plan.markets[number]) for number, one in plan.valid.items()],
        universe=prepared.universe,
        commissions=prepared.commissions,
        lot_error=max(float(row.arrays["lot_error"]) for row in traded.values()),
        missing_carry=f"up to {missing:,} bars of a row's legs" if missing else "",
        model_marks=f"up to {marks:,} bars of a row" if marks else "",
        spikes=(_spike_share(plan, traded, tables), "the best combination's profit"),
        rolls=plan.rolls if in_series else None,
        earned=_led_by(plan, tables),
        others=found,
        leading=(plan.valid[leading], books(leading)),
    )
