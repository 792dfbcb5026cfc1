"""A run's curves, from the paper's Sharpe ratio to the user's: one assumption dropped on each rung.

To add a rung, yield it from `Ladder._climb`. The table, the verdict and the figure follow.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from meanrev.measures.curve import (
    Measuring,
    Priced,
    ReturnsAt,
    break_even_of_same_trades,
    first_costs,
    price_curve,
    search_curve,
)
from meanrev.measures.performance import returns_of
from meanrev.results.dealings import Dealings
from meanrev.results.record import RunRecord
from meanrev.results.replay import (
    as_run,
    paying,
    priced,
    replayed_returns,
    retraded_beside,
    same_trades,
)
from meanrev.results.verdict import Evidence, JudgedCost, carry_kind, listed_kind
from meanrev.trading.fees import Fees, cost_grid, describe_unit
from meanrev.trading.ledger import Statement
from meanrev.trading.market import Market

_OF_THE_POINT = ("sharpe", "sharpe_low", "sharpe_high", "total_return", "max_drawdown", "ruined")
_OF_THE_LINE = ("break_even", "break_even_low", "break_even_high")
_SAME_TRADES = "break_even_same_trades"


class Rung(NamedTuple):
    """A set of assumptions, priced; or else the flag that would supply its data.

    A rung with `own_fills` is a record of trades, and not the rungs above with one more charge.
    """

    name: str
    label: str
    priced: Priced | None
    market: Market
    delay: int
    needs: str = ""
    own_fills: bool = False


class Ladder:
    """Prices one run at each cost. Its `own` curve is found at once, and each other on first use.

    `carry` is the most that any rung is charged: the run's own, or what `supply` added.
    """

    def __init__(self, run: RunRecord, costs: Iterable[float] | None, unit: str, seed: int) -> None:
        self.run, self.unit, self.seed = run, unit, seed
        self.commission = run.commissions.commission(unit)
        self.carry, self._market = run.settings.carry, run.market
        self._costs = cost_grid(costs, unit, run.cost_scale)
        self._usual_cost = cost_grid(None, unit, run.cost_scale)[-1]
        assumed = _assumptions(run.settings.delay, run.market)
        self._replays: dict[tuple[int, ...], tuple[RunRecord, Priced]] = {}
        if run.journal.positions:
            self.own = self._repriced(as_run(run))
        else:  # its own account is still to be traded, and goes in one pass with the curve's
            self.run, self.own = self._traded(run.settings.delay, run.market, is_own=True)
        if not run.broker:
            self._replays[assumed] = self.run, self.own

    def supply(self, carry: pd.DataFrame, spread: float) -> None:
        """Add carry or spreads that the run lacks, before any rung is priced."""
        if self._market.carry is None:
            self._market, self.carry = replace(self._market, carry=carry.to_numpy()), carry
        if self._market.spread is None:
            self._market = replace(self._market, spread=np.full(self._market.prices.shape, spread))

    @cached_property
    def delayed(self) -> Priced:
        """The run's own curve, with every trade one more bar after its signal."""
        run = self.run
        if run.broker:
            own = paying(run, [run.journal.fills.fee], a_bar_later=True)
            return self._repriced(own, a_bar_later=True)
        return self._replayed(run.settings.delay + 1, run.market)[1]

    @cached_property
    def rungs(self) -> list[Rung]:
        return list(self._climb())

    def _climb(self) -> Iterator[Rung]:
        run, market = self.run, replace(self._market, straddles=None)
        late, plain = max(run.settings.delay, 1), replace(market, carry=None, spread=None)

        def rung(name: str, label: str, market: Market, delay: int = late, needs: str = "") -> Rung:
            found = None if needs else self._replayed(delay, market)[1]
            return Rung(name, label, found, market, delay, needs)

        yield rung("close", "filled at the signal's close", plain, 0)
        yield rung("late", "a bar late" if late == 1 else f"{late} bars late", plain)
        flags = "--underlying or --carry" if run.is_volatility else "--carry"
        carried = replace(market, spread=None)
        yield rung("carry", "with carry", carried, needs=flags * (market.carry is None))
        yield rung("spreads", "with spreads", market, needs="--spread" * (market.spread is None))
        if run.fills_late:
            label = "as your broker filled it"
            yield Rung("broker", label, self.own, run.market, late, own_fills=True)
        if run.market.straddles is not None:
            listed = run.market
            yield rung("contracts", "in hedged straddles", listed.without_spreads())
            flag = "--spread-share above 0" if run.settings.contracts.has_spreads else "--spread"
            needs = flag * (not listed.charges_spreads)
            yield rung("contract_spreads", "with their spreads", listed, needs=needs)

    @cached_property
    def table(self) -> pd.DataFrame:
        rows = []
        for rung in self.rungs:
            numbers = dict.fromkeys((*_OF_THE_POINT, *_OF_THE_LINE, _SAME_TRADES), np.nan)
            numbers["ruined"] = False
            if rung.priced is not None:
                point, line = rung.priced.point.table, vars(rung.priced.curve.line)
                numbers |= {name: point[name].item() for name in _OF_THE_POINT}
                numbers |= {name: line[name] for name in _OF_THE_LINE}
                if not rung.own_fills:  # or its break-even cost is already that of its own trades
                    at = same_trades(self._replayed(rung.delay, rung.market)[0], self._fees_at)
                    numbers[_SAME_TRADES] = break_even_of_same_trades(at, self._usual_cost)
            rows.append({"assumption": rung.label, **numbers, "needs": rung.needs})
        return pd.DataFrame(rows, pd.Index([rung.name for rung in self.rungs], name="rung"))

    def curves(self) -> pd.DataFrame:
        """Each rung's Sharpe ratio at every cost that the search for its break-even cost tried."""
        curves = {rung.name: rung.priced.reach for rung in self.rungs if rung.priced is not None}
        return pd.concat(curves, names=["rung"]).reset_index()

    def evidence(self, commission: JudgedCost, tradable: bool) -> Evidence:
        """What the lowest rung that has its data shows."""
        known = [rung for rung in self.rungs if rung.priced is not None]
        lowest = known[-1]
        assert lowest.priced is not None
        market, listed = lowest.market, lowest.market.straddles is not None
        steps = [
            x for x in known[1:] if x.name == "late" or x.market.straddles is not None or not listed
        ]
        *first, last = [rung.label for rung in ([lowest] if lowest.own_fills else steps)]
        point, dealings, traded = lowest.priced.point.table, None, self.run
        if tradable:
            traded = self.run if lowest.own_fills else self._replayed(lowest.delay, market)[0]
            dealings = Dealings.of([traded], returns_of(lowest.priced.account)[:, 0], self.seed)
        return Evidence(
            how=f"traded {', '.join(first)}{' and ' * bool(first)}{last}",
            commission=commission,
            dealings=dealings,
            **{x: point[x].item() for x in ("sharpe", "sharpe_low", "sharpe_high", "ruined")},
            break_even=lowest.priced.curve.line.break_even,
            late=True,
            carry="none" if lowest.market.carry is None else carry_kind(self.carry),
            carry_missing=lowest.market.share_without_carry(self.run.positions),
            spreads=market.charges_spreads,
            listed=listed_kind(self.run.settings),
            borrow=traded.pays_borrow,
            margin=self.run.settings.max_margin is not None,
        )

    def _fees_at(self, costs: Iterable[float]) -> Fees:
        return self.run.commissions.at(costs, self.unit)

    @property
    def _measuring(self) -> Measuring:
        run = self.run
        words = describe_unit(self.unit, run.price_scale if run.is_volatility else None)
        return Measuring(run.periods_per_year, words, self.seed)

    def _same_trades(self, run: RunRecord) -> ReturnsAt | None:
        return same_trades(run, self._fees_at) if run.trades_less_at_cost else None

    def _repriced(self, own: Statement, a_bar_later: bool = False) -> Priced:
        """The curve of a run that a Cerebro has traded, whose `own` account this is."""
        return price_curve(
            self._costs,
            self.commission,
            self._usual_cost,
            lambda costs: priced(self.run, self._fees_at(costs), a_bar_later),
            self._measuring,
            own,
            self._same_trades(self.run),
        )

    def _traded(self, delay: int, market: Market, is_own: bool = False) -> tuple[RunRecord, Priced]:
        """The run's signals under these assumptions: its account's record, and its curve."""
        run, grid = self.run, (self._costs, self.commission, self._usual_cost)
        fees = self._fees_at(first_costs(*grid, run.settings.has_band))
        traded, first = retraded_beside(run, delay, market, fees)
        return traded, search_curve(
            *grid,
            first,
            lambda costs: replayed_returns(run, self._fees_at(costs.tolist()), delay, market),
            self._measuring,
            as_run(traded) if is_own else None,
            self._same_trades(traded),
        )

    def _replayed(self, delay: int, market: Market) -> tuple[RunRecord, Priced]:
        key = _assumptions(delay, market)
        if key not in self._replays:
            self._replays[key] = self._traded(delay, market)
        return self._replays[key]


def _assumptions(delay: int, market: Market) -> tuple[int, ...]:
    tables = market.carry, market.spread, market.straddles
    return delay, market.charges_spreads, *(table is not None for table in tables)
