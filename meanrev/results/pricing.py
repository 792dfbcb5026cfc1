"""A run at other costs: traded again where that is exact, and otherwise its fills re-priced."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from meanrev.arrays import Floats
from meanrev.measures.tape import FillTape
from meanrev.panels.panel import has_simulated_names
from meanrev.results.record import BasketRun
from meanrev.trading.fees import Fees
from meanrev.trading.ledger import Statement

EXACT = "Exact: each cost has its own positions and wealth, as a separate run would."
HELD_FIXED = (
    "Trades were held fixed: the strategy's own fills are re-priced at each cost. "
    "If its trades depend on cost or on wealth, use meanrev.strategies.rerun_at_costs."
)
_REPRICED = (
    "Trades were held fixed: with market orders, the broker's fills are re-priced at each cost. "
    "Positions grow with wealth, so the exact route is meanrev.strategies.rerun_at_costs."
)
_SKIPPED = (
    " The strategy sat out {} bars, and every cost sits out the same ones. "
    "If that choice depends on cost or on wealth, use meanrev.strategies.rerun_at_costs."
)


def curve_notes(run: BasketRun) -> dict[str, object]:
    """How the run's curve is found."""
    skipped = _SKIPPED.format(len(run.skipped)) if run.skipped else ""
    return {
        "trades_held_fixed": bool(run.broker),
        "note": _REPRICED if run.broker else EXACT + skipped,
        "execution": run.execution,
    }


def priced(run: BasketRun, fees: Fees, a_bar_later: bool = False) -> Statement:
    """An account for each row of `fees`, from the first refit on. Fills may be `a_bar_later`."""
    if run.broker:
        each = (run.fills.fees_of(fees, i, run.tariff, run.market) for i in range(len(fees.fixed)))
        return paying(run, each, a_bar_later)
    return run.replayed_and_checked(fees)


def paying(run: BasketRun, fees: Iterable[Floats], a_bar_later: bool = False) -> Statement:
    """The run's own fills, in an account for each list of their fees."""
    tape, bars = tape_of(run), len(run.market)
    if a_bar_later:
        # A trade made a bar later misses one bar's move. Its slippage and fee stay as they were.
        missed = run.fills.missed_a_bar_later(run.closes, run.tariff.multiplier)
        tape = replace(tape, equity=tape.equity - _rows(missed.cumsum()))
    return tape.paying(np.transpose([_rows(run.fills.by_bar(each, bars)) for each in fees]))


def same_trades(
    run: BasketRun, fees_at: Callable[[Sequence[float]], Fees]
) -> Callable[[Floats], Floats]:
    """The `(bars, costs)` returns of the run's own orders at any costs, on the wealth that it had.

    They are NaN for an account that was ruined.
    """
    fills, bars, first = run.fills, len(run.market), run.first_refit
    before_fees = (np.diff(run.equity) + fills.by_bar(fills.fee, bars)[1:])[first:]
    wealth = run.equity[first:-1] if (run.equity > 0).all() else np.nan

    def returns_at(costs: Floats) -> Floats:
        fees = fees_at(costs.tolist())
        each = (fills.fees_of(fees, i, run.tariff, run.market) for i in range(len(costs)))
        return np.transpose(
            [(before_fees - fills.by_bar(x, bars)[first + 1 :]) / wealth for x in each]
        )

    return returns_at


def as_run(run: BasketRun) -> Statement:
    """The run's own account."""
    return tape_of(run).as_valued(run.first_refit + 1)


def tape_of(run: BasketRun) -> FillTape:
    """A basket strategy keeps its own books, and its warm-up ends at the first refit."""
    fills, bars, multiplier = run.fills, len(run.market), run.tariff.multiplier
    commission, contracts, traded = (
        _rows(fills.by_bar(amounts, bars))
        for amounts in (
            fills.fee,
            abs(fills.size),
            abs(fills.size) * fills.price * multiplier[fills.asset],
        )
    )
    values = run.positions * run.closes
    value = np.concatenate([run.equity[:1], run.equity])
    return FillTape(
        dates=run.market.dates,
        equity=value + commission.cumsum(),
        value=value,
        deposits=_rows(run.broker.deposits if run.broker else np.zeros(bars)),
        commission=commission,
        contracts=contracts,
        traded=traded,
        gross=_rows(np.abs(values) @ multiplier),
        net=_rows(values @ multiplier),
        start=run.first_refit + 1,
        periods_per_year=run.periods_per_year,
        cost_scale=run.cost_scale,
        simulated=has_simulated_names(run.assets),
    )


def _rows(by_bar: Floats) -> Floats:
    """A tape has a row before the first bar."""
    return np.concatenate([[0.0], by_bar])
