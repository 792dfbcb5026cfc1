"""What a sweep says of itself: its inputs, and what it should warn of."""

import textwrap
from collections.abc import Mapping
from typing import Any

import pandas as pd

from meanrev.panels.calendar import date_text
from meanrev.panels.inspection import are_volatilities
from meanrev.results.doubts import LOT_ERROR, NO_CARRY, levels_apart
from meanrev.results.provenance import provenance
from meanrev.settings.parts import described
from meanrev.sweep.grid import identity
from meanrev.sweep.plan import Plan
from meanrev.sweep.walk import Seat
from meanrev.trading.fees import describe_unit, price_scale


def about(plan: Plan, doubts: list[str], seed: int) -> dict[str, Any]:
    """The part of summary.json that the tables do not tell."""
    setup, decisions = plan.setup, plan.decisions
    market, each = setup.market, [one.as_given() for one in plan.valid.values()]
    volatility = (
        setup.unit != "bp"
        and not all(one["rebase"] for one in each)
        and are_volatilities(setup.universe.names, market.prices)
    )
    scale = price_scale(market.prices[: setup.settings.in_sample]) if volatility else None
    # A preset in the grid moves settings that are neither swept nor fixed.
    same = [x for x in each[0] if len({identity(one[x]) for one in each}) == 1]
    return provenance("sweep", setup.panel, volatility) | {
        "warnings": doubts,
        "grid": plan.grid.labels,
        "settings": described({x: each[0][x] for x in same if x not in plan.grid.values}),
        "commission": plan.commission,
        "commission_by_asset": setup.tariff.own_commissions(setup.universe.names, setup.unit),
        "cost_unit": describe_unit(setup.unit, scale),
        "cash": setup.cash,
        "min_fee": setup.tariff.least,
        "spreads": market.spread is not None,
        "seed": seed,
        "periods_per_year": plan.periods_per_year,
        "choose_after": plan.choose_after,
        "choose_every": plan.choose_every,
        "compared_from": date_text(market.dates[decisions.start]),
        "walked_from": next(map(date_text, market.dates[decisions.bars]), None),
    }


def doubts_of(plan: Plan, seats: Mapping[int, Seat], table: pd.DataFrame) -> list[str]:
    found, setup = [], plan.setup
    for status, what in (("invalid", "cannot be run"), ("failed", "failed in every fit")):
        if len(lost := table[table["status"] == status]):
            count = f"{lost['combination'].nunique():,} of {len(plan.grid):,} combinations"
            reason = textwrap.shorten(lost["reason"].iloc[0], 220, placeholder=" ...")
            found.append(f"{count} {what}. The first reason: {reason}")
    if not len(plan.decisions.bars):
        needed = plan.decisions.start + plan.choose_after + plan.decisions.lag + 2
        found.append(
            f"There is no walk-forward record: it needs {needed:,} bars, and there are "
            f"{len(setup.market):,}. Give more data, or lower choose_after or in_sample."
        )
    if any(not (one.rebase or one.weights) for one in plan.valid.values()):
        first_window = setup.market.prices[: setup.settings.in_sample]
        found.append(levels_apart(first_window, setup.universe.names))
    if missing := table["missing_carry"].max():
        found.append(NO_CARRY.format(f"up to {missing:,} bars of a row's legs"))
    if (error := max(float(seat.arrays["lot_error"]) for seat in seats.values())) > LOT_ERROR:
        found.append(
            f"In some rows the account is too small for its lots to hedge: rounding changed "
            f"{error:.0%} of one's positions. Give it more cash, or use smaller lots."
        )
    return [doubt for doubt in found if doubt]
