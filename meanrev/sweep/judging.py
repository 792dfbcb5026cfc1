"""The verdict on a sweep: that on its walk-forward record at the commission."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from meanrev.books.window import Refit
from meanrev.engine.arrays import untraded_run
from meanrev.measures.selection import NOBODY
from meanrev.panels.panel import is_simulated
from meanrev.results import mishaps
from meanrev.results.alerts import faults_in
from meanrev.results.dealings import Dealings
from meanrev.results.record import RunRecord
from meanrev.results.replay import retraded
from meanrev.results.verdict import (
    Carry,
    Evidence,
    JudgedCost,
    Listed,
    Tradability,
    carry_kind,
    judge,
    left_to_default,
    listed_kind,
)
from meanrev.sweep.plan import Plan
from meanrev.sweep.tables import STATUSES
from meanrev.trading.book import Book

Books = Callable[[int], Mapping[int, Book]]  # a combination's, by bar


def verdict_of(
    plan: Plan, tables: Mapping[str, pd.DataFrame], books: Books, warned: list[str], seed: int
) -> dict[str, Any]:
    """On the walk at the commission, which is charged only what all of its choices were."""
    prepared, names = plan.prepared, plan.prepared.universe.names
    choices = tables["choices"]["combination"][tables["choices"]["cost"] == plan.commission]
    numbers = sorted(set(choices) - {NOBODY})
    chosen = [plan.valid[number] for number in numbers or plan.valid]
    carry = min((carry_kind(one.carry) for one in chosen), key=get_args(Carry).index)
    listed = min(map(listed_kind, chosen), key=get_args(Listed).index)
    said = {one.tradable for one in chosen}
    given, in_bp = said.pop() if len(said) == 1 else None, prepared.unit == "bp"
    data = Tradability(True)
    if listed == "no":
        data = Tradability.of(given, prepared.market.prices, in_bp, carry, plan.rolls)

    dealings, runs = None, list[RunRecord]()
    if data.tradable and numbers:
        returns = tables["walk_forward_returns"][plan.commission].to_numpy()
        lengths = np.diff(plan.decisions.bars, append=len(prepared.market) - 1)
        followed = pd.Index(numbers).get_indexer(pd.Index(choices)).repeat(lengths)
        runs = [_run_of(plan, number, books(number)) for number in numbers]
        dealings = replace(
            Dealings.of(runs, returns, seed, followed), periods_per_year=plan.periods_per_year
        )
    default = left_to_default(prepared.frictions, prepared.commissions)
    usual = JudgedCost.of(prepared.commissions, prepared.unit, names, default)
    quoted = np.nan_to_num(prepared.market.prices)
    markets = {plan.markets[number] for number in numbers or plan.valid}
    walk = tables["walk_forward"].to_dict("index")[plan.commission]
    evidence = Evidence(
        how="its settings are chosen by past results",
        commission=replace(
            usual, cost=plan.commission, is_default=default and usual.cost == plan.commission
        ),
        dealings=dealings,
        **{name: walk[name] for name in ("sharpe", "sharpe_low", "sharpe_high", "ruined")},
        late=all(one.delay for one in chosen),
        carry=carry,
        carry_missing=max(market.share_without_carry(quoted) for market in markets),
        spreads=all(x.charges_spreads for x in markets),
        listed=listed,
        margin=all(one.max_margin for one in chosen),
        borrow=all(one.borrow_rate for one in chosen) and all(run.pays_borrow for run in runs),
    )
    rows = {status: int((tables["table"]["status"] == status).sum()) for status in STATUSES}
    stale = int(tables["walk_forward"]["stale_legs"].max())
    alerts = [
        *warned,
        *faults_in(prepared.panel, set(names), chosen),
        *mishaps.that_matter(mishaps.of_sweep(plan.grid.labels, rows, stale)),
    ]
    return judge(evidence, data, alerts, is_simulated(prepared.panel))


def _run_of(plan: Plan, number: int, books: Mapping[int, Book]) -> RunRecord:
    """One combination traded again at the commission, since a sweep keeps no positions."""
    prepared = replace(plan.prepared, settings=plan.valid[number], market=plan.markets[number])
    run = untraded_run(prepared, {bar: Refit(book, ()) for bar, book in books.items()})
    fees = prepared.commissions.at([plan.commission], prepared.unit)
    schedule = replace(run.commissions, per_contract=fees.fixed[0], per_price=fees.proportional[0])
    return retraded(replace(run, commissions=schedule), run.settings.delay, run.market)
