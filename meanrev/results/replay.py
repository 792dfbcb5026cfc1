"""A run under other assumptions: traded again where that is exact, or else its fills re-priced."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.errors import BrokerError
from meanrev.measures.performance import simple_returns
from meanrev.panels.panel import has_simulated_names
from meanrev.results.fills import FillTape
from meanrev.results.record import RunRecord
from meanrev.trading.costs import Costs
from meanrev.trading.fees import Fees
from meanrev.trading.ledger import Keeps, Statement
from meanrev.trading.market import Market
from meanrev.trading.rules import Signal
from meanrev.trading.terms import Terms
from meanrev.trading.trader import Trader, replay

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


def curve_notes(run: RunRecord) -> dict[str, object]:
    """How the run's curve is found."""
    skipped = _SKIPPED.format(len(run.skipped)) if run.skipped else ""
    return {
        "trades_held_fixed": bool(run.broker),
        "note": _REPRICED if run.broker else EXACT + skipped,
        "execution": run.execution,
    }


def replayed_returns(run: RunRecord, fees: Fees, delay: int, market: Market) -> Floats:
    """The returns of the same signals, traded again at their closes under each account's fees.

    Signals depend on prices alone, so each account is what a separate run would have given.
    """
    ledger = _replay(run, fees, delay, market, *run.signals_on_held_assets, "wealth").ledger
    return simple_returns(wealth := ledger.wealths(), np.broadcast_to(0.0, wealth.shape))


def retraded(run: RunRecord, delay: int, market: Market) -> RunRecord:
    """The run that the same signals give in the ledger, at this delay and in this market."""
    return retraded_beside(run, delay, market)[0]


def retraded_beside(
    run: RunRecord, delay: int, market: Market, *others: Fees
) -> tuple[RunRecord, Statement]:
    """`retraded`, and from the same pass the statement of these other accounts."""
    (used, signals), first = run.signals_on_held_assets, run.first_refit
    fees, multiplier = (
        Fees.stacked([run.commissions.as_charged(), *others]),
        run.commissions.multiplier,
    )
    trader = _replay(run, fees, delay, market, used, signals, keeps="journal")
    ledger, targets = trader.ledger, np.zeros(len(run.assets))
    assert ledger.writer is not None
    statement, journal = ledger.statement(), ledger.writer.journal(first, used, len(run.assets))
    trader.trade()
    targets[used] = ledger.exposure[0]
    traded = replace(
        run,
        settings=replace(run.settings, delay=delay),
        market=market,
        equity=np.concatenate([np.full(first, run.equity[first]), statement.wealth[:, 0]]),
        positions=journal.positions["exposure"] / multiplier,
        targets=targets / multiplier,
        lot_error=float(trader.lot_errors[0]),
        broker=None,
        journal=journal,
        decisions=trader.decisions,
    )
    return traded, statement.accounts(slice(1, None))


def trader_at_the_end(run: RunRecord, delay: int) -> Trader:
    """The run's account at this delay, on the last bar and yet to decide."""
    every = np.arange(len(run.assets))
    return _replay(run, run.commissions.as_charged(), delay, run.market, every, run.signals)


def _replay(
    run: RunRecord,
    fees: Fees,
    delay: int,
    market: Market,
    columns: Ints,
    signals: Sequence[Signal],
    keeps: Keeps = "statement",
) -> Trader:
    first = run.first_refit
    lots = None if run.lots is None else (run.lots * run.commissions.multiplier)[columns]
    return replay(
        replace(Terms.of(run.settings, lots, run.assets, columns), delay=delay),
        float(run.equity[first]),
        fees.of_assets(columns),
        market.between(first).of_assets(columns),
        signals,
        skipped={bar - first for bar in run.skipped},
        keeps=keeps,
    )


def _replayed_and_checked(run: RunRecord, fees: Fees) -> Statement:
    """Beside one more account, that pays the broker's fees and must match the broker."""
    both = Fees.stacked([fees, run.commissions.as_charged()])
    held = run.signals_on_held_assets
    statement = _replay(run, both, run.settings.delay, run.market, *held).ledger.statement()
    ours, brokers = statement.wealth[:, -1], run.equity[run.first_refit :]
    largest = np.maximum.accumulate(np.maximum(np.abs(ours), statement.gross[:, -1]))
    if (wrong := ~(np.abs(ours - brokers) <= 1e-6 * largest)).any():
        bar = int(wrong.argmax())
        raise BrokerError(
            f"At the broker's own commission the curve has {ours[bar]:.2f} on "
            f"{run.market.dates[run.first_refit + bar]}, and the run had {brokers[bar]:.2f}. "
            "So the curve is not this run's. Use meanrev.strategies.rerun_at_costs."
        )
    return statement.accounts(slice(-1))


def priced(run: RunRecord, fees: Fees, a_bar_later: bool = False) -> Statement:
    """An account for each row of `fees`, from the first refit on. Fills may be `a_bar_later`."""
    if run.broker:
        return paying(run, _fees_under(run, fees), a_bar_later)
    return _replayed_and_checked(run, fees)


def _fees_under(run: RunRecord, fees: Fees) -> Iterator[Floats]:
    """For each account, what the run's own fills would have paid."""
    terms = Terms.of(run.settings, assets=run.assets)
    return (run.journal.fills.fee_under(Costs(one, terms)) for one in fees.each_account())


def paying(run: RunRecord, fees: Iterable[Floats], a_bar_later: bool = False) -> Statement:
    """The run's own fills, in an account for each list of their fees."""
    tape, bars = tape_of(run), len(run.market)
    if a_bar_later:
        assert run.broker is not None
        # A trade made a bar later misses one bar's move. Its slippage and fee stay as they were.
        missed = run.broker.fills.missed_a_bar_later(run.closes, run.commissions.multiplier)
        tape = replace(tape, equity=tape.equity - _rows(missed.cumsum()))
    return tape.paying(np.transpose([_rows(run.journal.fills.by_bar(each, bars)) for each in fees]))


def same_trades(
    run: RunRecord, fees_at: Callable[[Sequence[float]], Fees]
) -> Callable[[Floats], Floats]:
    """The `(bars, costs)` returns of the run's own orders at any costs, on the wealth that it had.

    They are NaN for an account that was ruined.
    """
    fills, bars, first = run.journal.fills, len(run.market), run.first_refit
    before_fees = (np.diff(run.equity) + fills.by_bar(fills.fee, bars)[1:])[first:]
    wealth = run.equity[first:-1] if (run.equity > 0).all() else np.nan

    def returns_at(costs: Floats) -> Floats:
        each = _fees_under(run, fees_at(costs.tolist()))
        return np.transpose(
            [(before_fees - fills.by_bar(x, bars)[first + 1 :]) / wealth for x in each]
        )

    return returns_at


def as_run(run: RunRecord) -> Statement:
    """The run's own account."""
    return tape_of(run).as_valued(run.first_refit + 1)


def tape_of(run: RunRecord) -> FillTape:
    """A basket strategy keeps its own books, and its warm-up ends at the first refit."""
    fills, bars, multiplier = run.journal.fills, len(run.market), run.commissions.multiplier
    commission, contracts, traded = (
        _rows(fills.by_bar(amounts, bars))
        for amounts in (fills.fee, fills.exposure / multiplier[fills.asset], fills.value)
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
