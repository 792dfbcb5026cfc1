"""What a sweep says of itself: its inputs, and what it should warn of."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any, get_args

import numpy as np
import pandas as pd

from meanrev.measures.selection import NOBODY
from meanrev.panels.calendar import date_text
from meanrev.panels.inspection import are_volatilities
from meanrev.panels.panel import is_simulated
from meanrev.results.alerts import (
    NO_CARRY,
    faults_in,
    levels_apart,
    profit_from_rolls,
    profit_from_spikes,
)
from meanrev.results.provenance import provenance
from meanrev.results.trades import LOT_ERROR
from meanrev.results.verdict import (
    Carry,
    Evidence,
    Listed,
    Tradability,
    carry_kind,
    judge,
    listed_kind,
)
from meanrev.settings.parts import described
from meanrev.sweep.grid import identity
from meanrev.sweep.plan import Plan
from meanrev.sweep.walk import Row
from meanrev.trading.fees import describe_unit


def about(
    plan: Plan, tables: Mapping[str, pd.DataFrame], warned: list[str], seed: int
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
        **_verdict(plan, tables, warned),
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
        **prepared.spread_numbers(),
        "seed": seed,
        "periods_per_year": plan.periods_per_year,
        "choose_after": plan.choose_after,
        "choose_every": plan.choose_every,
        "compared_from": date_text(market.dates[decisions.start]),
        "walked_from": next(map(date_text, market.dates[decisions.bars]), None),
    }


def _verdict(plan: Plan, tables: Mapping[str, pd.DataFrame], warned: list[str]) -> dict[str, Any]:
    """On the walk at the commission, which is charged only what all of its choices were."""
    prepared, choices = plan.prepared, tables["choices"]
    numbers = set(choices["combination"][choices["cost"] == plan.commission]) - {NOBODY}
    chosen = [plan.valid[number] for number in sorted(numbers or plan.valid)]
    carry = min((carry_kind(one.carry) for one in chosen), key=get_args(Carry).index)
    quoted = np.nan_to_num(prepared.market.prices)
    markets = {plan.markets[number] for number in numbers or plan.valid}
    walk = tables["walk_forward"].to_dict("index")[plan.commission]
    evidence = Evidence(
        how=f"its settings are chosen by past results, at a cost of {plan.commission:g}",
        **{name: walk[name] for name in ("sharpe", "sharpe_low", "sharpe_high", "ruined")},
        late=all(one.delay for one in chosen),
        carry=carry,
        carry_missing=max(market.share_without_carry(quoted) for market in markets),
        spreads=all(x.charges_spreads for x in markets),
        listed=min(map(listed_kind, chosen), key=get_args(Listed).index),
        borrow=all(one.borrow_rate for one in chosen),
    )
    said = {one.tradable for one in chosen}
    tradable = said.pop() if len(said) == 1 else None
    data = Tradability.of(
        tradable, prepared.market.prices, prepared.unit == "bp", carry, plan.rolls
    )
    if evidence.listed != "no":
        data = Tradability(True)
        warned = [*warned, *(note for one in chosen for note in one.contracts.warnings)]
    faults = faults_in(prepared.panel, set(prepared.universe.names), (one.carry for one in chosen))
    return judge(evidence, data, [*warned, *faults], is_simulated(prepared.panel))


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


def _spikes(plan: Plan, traded: Mapping[int, Row], tables: Mapping[str, pd.DataFrame]) -> str:
    if (row := _best_row(plan, tables)) is None:
        return ""
    number, cost = divmod(row, len(plan.costs))
    (arrays, place), total = traded[number], tables["returns"].iloc[:, row].sum()
    if "spike_returns" not in arrays or not total > 0:  # an older checkpoint has none
        return ""
    share = arrays["spike_returns"][cost, place] / total
    return profit_from_spikes(share, "the best combination's profit")


def warnings_of(
    plan: Plan, traded: Mapping[int, Row], tables: Mapping[str, pd.DataFrame]
) -> list[str]:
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
    if any(not (one.rebase or one.weights) for one in plan.valid.values()):
        first_window = prepared.market.prices[: prepared.settings.in_sample]
        found.append(levels_apart(first_window, prepared.universe.names))
    if missing := table["missing_carry"].max():
        found.append(NO_CARRY.format(f"up to {missing:,} bars of a row's legs"))
    if marks := max(int(np.max(row.arrays.get("model_marks", 0))) for row in traded.values()):
        found.append(
            f"A held straddle had no live quote on up to {marks:,} bars of a row, and was marked "
            "by a model."
        )
    if (error := max(float(row.arrays["lot_error"]) for row in traded.values())) > LOT_ERROR:
        found.append(
            f"In some rows the account is too small for its lots to hedge: rounding changed "
            f"{error:.0%} of one's positions. Give it more cash, or use smaller lots."
        )
    found.append(_spikes(plan, traded, tables))
    if plan.rolls and any(one.contracts is None for one in plan.valid.values()):
        found.append(profit_from_rolls(plan.rolls, *_led_by(plan, tables)))
    return [warning for warning in found if warning]
