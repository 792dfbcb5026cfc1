"""A sweep's second stage. A task is a batch of combinations that trade the same signals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from meanrev.arrays import Floats, Ints
from meanrev.engine.arrays import signals_from
from meanrev.measures.performance import measures, per_wealth, returns_of
from meanrev.measures.selection import Decisions
from meanrev.panels.calendar import periods_per_year
from meanrev.panels.inspection import spike_changes
from meanrev.parallel.checkpoint import Arrays
from meanrev.settings.catalogue import Settings
from meanrev.sweep.plan import BY_ACCOUNT, Plan, grouped, signals_key, trading_key
from meanrev.trading.book import Book
from meanrev.trading.fees import Fees, lots_of
from meanrev.trading.ledger import Statement
from meanrev.trading.market import Market
from meanrev.trading.rules import Signal
from meanrev.trading.signals import on_held_assets
from meanrev.trading.terms import Terms
from meanrev.trading.trader import Trader, replay

# Past these, a batch is cut up and finds its signals again, which is little beside its trading.
_ACCOUNTS_A_BATCH = 1024
_TRADERS_A_BATCH = 16
_HOLDINGS_AT_ONCE = 20_000_000


@dataclass(frozen=True, eq=False)
class AccountGroup:
    """Combinations that one trader advances together, with an account for each and each cost."""

    numbers: list[int]
    settings: list[Settings]
    market: Market
    lots: Floats | None
    assets: Sequence[str]


@dataclass(frozen=True, eq=False)
class Accounts:
    """What all groups have in common. `fees` has a row for each cost."""

    cash: float
    fees: Fees
    decisions: Decisions


def batches_of(plan: Plan) -> list[list[AccountGroup]]:
    watched = 2 * len(plan.decisions.bars) * len(plan.prepared.universe.names)
    most = max(min(_ACCOUNTS_A_BATCH, _HOLDINGS_AT_ONCE // (watched + 1)) // len(plan.costs), 1)
    batches: list[list[AccountGroup]] = []
    for alike in grouped(plan.valid, signals_key):
        batches.append([])
        for group in grouped({number: plan.valid[number] for number in alike}, trading_key):
            for at in range(0, len(group), most):
                accounts = sum(len(group.numbers) for group in batches[-1]) * len(plan.costs)
                if accounts >= _ACCOUNTS_A_BATCH or len(batches[-1]) >= _TRADERS_A_BATCH:
                    batches.append([])
                batches[-1].append(_group(plan, group[at : at + most]))
    return batches


def _group(plan: Plan, numbers: list[int]) -> AccountGroup:
    settings = [plan.valid[number].without_tables() for number in numbers]
    names = plan.prepared.universe.names
    lots = lots_of(settings[0].lot, names)
    return AccountGroup(numbers, settings, plan.markets[numbers[0]], lots, names)


def trade_batch(
    groups: Sequence[AccountGroup], books: Mapping[int, Book], accounts: Accounts
) -> Arrays:
    """Each group's arrays, with its place in the batch after their names."""
    with threadpool_limits(1):
        used, signals = on_held_assets(signals_from(groups[0].settings[0], groups[0].market, books))
        traded = [_trade(group, signals, used, accounts) for group in groups]
    return {f"{name}_{i}": x for i, one in enumerate(traded) for name, x in one.items()}


def of_group(arrays: Arrays, place: int) -> Arrays:
    """One group's part of a batch's arrays."""
    end = f"_{place}"
    return {name.removesuffix(end): x for name, x in arrays.items() if name.endswith(end)}


def _trade(
    group: AccountGroup, signals: Sequence[Signal], used: Ints, accounts: Accounts
) -> Arrays:
    """Arrays end in `(costs, combinations)`, and `returns` has a row for every bar."""
    first, decisions = len(group.market) - len(signals), accounts.decisions
    shape = len(accounts.fees.fixed), len(group.numbers)
    market, fees = group.market.between(first).of_assets(used), accounts.fees.of_assets(used)
    rows = np.arange(shape[0]).repeat(shape[1])
    fees = replace(fees, fixed=fees.fixed[rows], proportional=fees.proportional[rows])
    prices = group.market.prices[:, used]
    watch = _Watch(decisions.bars - first, market, len(fees.fixed), spike_changes(prices)[first:])
    trader = replay(
        _terms(group, shape[0], used), accounts.cash, fees, market, signals, watch=watch
    )
    statement = trader.ledger.statement()

    returns = np.full((len(group.market), *shape), np.nan)
    returns[first + 1 :] = returns_of(statement).reshape(-1, *shape)
    wealth = statement.wealth[decisions.bars - first]
    paid = per_wealth(statement.fees[decisions.bars - first], wealth)
    return {
        "returns": returns,
        **_measured(group, statement, market),
        "missing_carry": watch.missing_carry.reshape(shape),
        "lot_error": trader.lot_errors.max(),
        "model_marks": watch.model_marks.reshape(shape),
        "spike_returns": watch.spike_returns.reshape(shape),
        "paid": paid.reshape(-1, *shape),
        **_leaders_holdings(watch.held, wealth, decisions.leaders(returns)[0], shape[1], used),
    }


def _terms(group: AccountGroup, costs: int, used: Ints) -> Terms:
    """Where the combinations differ, a term has a row for each account."""
    lots = None if group.lots is None else group.lots[used]
    each = [Terms.of(one, lots, group.assets, used) for one in group.settings]
    differing: dict[str, Any] = {}
    for name in BY_ACCOUNT:
        rows = np.vstack(np.broadcast_arrays(*(getattr(one, name) for one in each)))
        if (rows != rows[0]).any():
            differing[name] = np.tile(rows, (costs, 1))
    return replace(each[0], **differing)


def _measured(group: AccountGroup, statement: Statement, market: Market) -> Arrays:
    usual = periods_per_year(market.dates)
    years = np.array([one.periods_per_year or usual for one in group.settings])
    found = {name: x.reshape(-1, len(years)) for name, x in measures(statement, 1).items()}
    return found | {
        "sharpe": found["sharpe"] * np.sqrt(years),
        "turnover": found["turnover"] * years,
        "periods_per_year": np.broadcast_to(years, found["sharpe"].shape),
    }


class _Watch:
    """Notes what each account holds as it comes to a decision's close, and as it leaves."""

    def __init__(self, bars: Ints, market: Market, accounts: int, spikes: Floats) -> None:
        self._spikes = spikes
        self.spike_returns = np.zeros(accounts)
        self._places = {bar: place for place, bar in enumerate(bars.tolist())}
        self._unknown = (
            None if market.carry is None or market.straddles is not None else np.isnan(market.carry)
        )
        self.held = np.zeros((2, len(bars), accounts, market.prices.shape[1]))
        self.missing_carry, self.model_marks = np.zeros((2, accounts), dtype=int)
        self._dead = None if market.straddles is None else ~market.straddles["old"]["live"]

    def __call__(self, bar: int, trader: Trader) -> None:
        holdings = trader.ledger.exposure
        for side, decision in enumerate((bar + 1, bar)):
            if decision in self._places:
                self.held[side, self._places[decision]] = holdings
        if self._spikes[bar + 1].any():
            self.spike_returns += per_wealth(holdings @ self._spikes[bar + 1], trader.ledger.wealth)
        if self._dead is not None:
            self.model_marks += np.count_nonzero(holdings[:, self._dead[bar + 1]], axis=1)
        if self._unknown is not None:
            self.missing_carry += np.count_nonzero(holdings[:, self._unknown[bar + 1]], axis=1)


def _leaders_holdings(held: Floats, wealth: Floats, leaders: Ints, size: int, used: Ints) -> Arrays:
    """Contracts for each unit of wealth, as the entries that are not zero.

    Only a group's leader can lead the whole sweep. So a switch needs no more than what the last
    decision's leader brings to this one, and what this one's leaves with.
    """
    decisions, costs = np.indices(leaders.shape)
    both = np.array([np.roll(leaders, 1, axis=0), leaders])
    accounts = costs * size + np.maximum(both, 0)
    sides = np.arange(2)[:, None, None]
    shares = per_wealth(held[sides, decisions, accounts], wealth[decisions, accounts][..., None])
    rows, columns = np.nonzero(flat := shares.reshape(both.size, len(used)))
    return {"held_rows": rows, "held_assets": used[columns], "held": flat[rows, columns]}


def holdings_in(arrays: Arrays, after: bool, decision: int, cost: int, assets: int) -> Floats:
    """Read those back: the old leader's before a decision's trades, or the new one's `after`."""
    row = int(np.ravel_multi_index((int(after), decision, cost), (2, *arrays["paid"].shape[:2])))
    entries = slice(*arrays["held_rows"].searchsorted([row, row + 1]))
    holdings = np.zeros(assets)
    holdings[arrays["held_assets"][entries]] = arrays["held"][entries]
    return holdings
