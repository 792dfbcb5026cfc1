"""The walk-forward record: an account that follows whichever combination has done best so far."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.books.pools import last_known
from meanrev.measures.selection import NOBODY
from meanrev.parallel.checkpoint import Arrays
from meanrev.sweep.plan import Plan
from meanrev.sweep.trading import holdings_in
from meanrev.trading.ledger import Ledger
from meanrev.trading.terms import Terms


class Row(NamedTuple):
    """Where a combination was traded: its group's arrays, and its place on their last axis."""

    arrays: Arrays
    place: int


@dataclass(frozen=True, eq=False)
class Walk:
    """One cost's `returns` on each bar after the first decision, and the rest for each decision."""

    returns: Floats
    chosen: Ints
    past_sharpe: Floats  # a bar
    switched: Ints
    paid: Floats  # for the switch, as a share of wealth
    stale_legs: Ints  # switched at their last price, for want of a quote


def walk_forward(plan: Plan, traded: Mapping[int, Row], returns: Floats, cost: int) -> Walk:
    """Follow the leader among `(bars, combinations)` returns at the cost in this place.

    The walk earns its leader's net returns. On a switch it pays for the net change of holdings,
    in place of what the new leader paid for its own trades at that close.
    """
    bars, assets = plan.decisions.bars.tolist(), len(plan.prepared.universe.names)
    chosen, past_sharpe = plan.decisions.leaders(returns)
    earned, paid = np.zeros(len(returns)), np.zeros(len(bars))
    switched, stale = np.zeros((2, len(bars)), dtype=int)
    wealth, old = plan.prepared.cash, NOBODY
    for i, (bar, end) in enumerate(zip(bars, [*bars[1:], len(returns) - 1], strict=False)):
        new, period = int(chosen[i]), earned[bar + 1 : end + 1]
        if new != NOBODY:
            period[:] = returns[bar + 1 : end + 1, new]
        if new != old:
            before, after = (
                np.zeros(assets)
                if number == NOBODY
                else wealth * holdings_in(traded[number].arrays, is_new, i, cost, assets)
                for number, is_new in ((old, False), (new, True))
            )
            trading = old if new == NOBODY else new
            switched[i], paid[i] = 1, _fee(plan, trading, bar, cost, before, after) / wealth
            stale[i] = np.isnan(plan.prepared.market.prices[bar, after != before]).sum()
            if period[0] > -1:  # a ruinous bar's loss is cut off there, so no refund can mend it
                own = (
                    0.0 if new == NOBODY else traded[new].arrays["paid"][i, cost, traded[new].place]
                )
                period[0] = max(period[0] + own - paid[i], -1.0)
        wealth, old = wealth * float(np.prod(1 + period)), new
        if wealth <= 0:
            period[period.argmin() + 1 :] = 0.0
            chosen[i + 1 :], past_sharpe[i + 1 :] = NOBODY, np.nan
            break
    return Walk(
        earned[bars[0] + 1 :] if bars else earned[:0], chosen, past_sharpe, switched, paid, stale
    )


def _fee(plan: Plan, number: int, bar: int, cost: int, before: Floats, after: Floats) -> float:
    """What the ledger charges this combination for a change of holdings."""
    prepared, market = plan.prepared, plan.markets[number]
    known = last_known(market.prices[: bar + 1])
    close = next(market.between(bar, bar + 1).bars())._replace(prices=known)
    fees = prepared.commissions.at([plan.costs[cost]], prepared.unit)
    terms = Terms.of(plan.valid[number], assets=prepared.universe.names)
    ledger = Ledger(terms, prepared.cash, fees, close)
    ledger.holdings.adopt(before[None])
    ledger.trade_to(after[None])
    return float(ledger.fees_due[0])
