"""`backtest`: a panel through a real Cerebro, or through the same sums on arrays."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Unpack

import pandas as pd

from meanrev.engine.arrays import signals_on_arrays
from meanrev.engine.last_refits import ticket_from_last_refits
from meanrev.engine.prepared import (
    PanelSource,
    PreparedRun,
    SectorSource,
    as_preset_reads,
    with_own_panel,
)
from meanrev.errors import SettingsError
from meanrev.orders.statement import Holding
from meanrev.orders.ticket import order_ticket
from meanrev.results.alerts import distinct, issue_warnings
from meanrev.results.backtest import BacktestResult, run_of
from meanrev.results.verdict import left_to_default
from meanrev.settings.catalogue import Settings, refuse_capacity
from meanrev.settings.declaration import SEED, Choice, takes, workers_for
from meanrev.settings.frictions import Frictions, asks_for_shares
from meanrev.settings.keywords import BacktestKeywords
from meanrev.strategies.cerebro import run_in_cerebro
from meanrev.system.hearing import hearing
from meanrev.system.progress import Progress, reporting

_ENGINES = Choice(("cerebro", "arrays"))


@takes(Frictions, Settings)
def backtest(
    panel: PanelSource,
    sectors: SectorSource = None,
    commission: "float | Mapping[str, float] | pd.Series[float] | None" = None,
    costs: Iterable[float] | None = None,
    cash: float = 100_000,
    *,
    engine: Literal["cerebro", "arrays"] = "cerebro",
    jobs: int | None = 1,
    seed: int = 0,
    progress: Progress | bool | None = None,
    **settings: Unpack[BacktestKeywords],
) -> BacktestResult:
    """Refit and trade baskets through a panel, and find their Sharpe ratio at each cost.

    Args:
        panel: Prices or implied volatilities, dates by assets; or whatever `read_panel` reads.
            Given `Contracts`, it signals on their `panel(tenor)` and holds them.
        sectors: Each asset's sector, or whatever `read_sectors` reads. Pools stay within one.
        commission: The fee on each contract, in the panel's units, or in basis points with
            `unit="bp"`. A mapping gives assets their own, with "*" for the rest.
        costs: The commissions of the curve, in the same unit.
        cash: The starting wealth.
        engine: "cerebro" runs `BasketStrategy` on backtrader's broker. "arrays" gives the same
            result sooner, but takes no market orders.
        jobs: Processes for the refits, on arrays. None or -1 is every core.
        seed: Of the bootstrap behind every interval.
        progress: True for a bar, or a function of the bars done and their total.
            By default, a long run has a bar in a notebook and none elsewhere. False is silent.
        **settings: The other frictions and the settings, listed below.

    Returns:
        The run's equity, positions, cost curve and ladder. Its `summary()` has the verdict.

    Raises:
        SettingsError: If a setting is unknown or out of range.
        DataError: If the panel or a table cannot be read, or is too short to trade.

    Example:
        >>> import meanrev
        >>> panel, sectors = meanrev.feeds.simulate_panel(12, 300)
        >>> result = meanrev.backtest(panel, sectors, costs=[0, 0.001], engine="arrays")
        >>> result.curve.index.tolist()
        [0.0, 0.001]
    """
    account = {"commission": commission, "costs": costs, "cash": cash}
    seed = SEED.check("seed", seed)
    engine, workers = _checked(engine, jobs)
    with hearing() as heard:
        panel, options = with_own_panel(panel, {**settings, **account})
        return _result(_prepared(panel, sectors, options), engine, workers, seed, progress, heard)


def next_orders(
    panel: pd.DataFrame,
    sectors: SectorSource,
    wealth: float | None,
    holdings: Mapping[str, float] | Sequence[Holding] | None,
    engine: str | None = None,
    jobs: int | None = 1,
    force: bool = False,
    **settings: Any,
) -> tuple[dict[str, Any], BacktestResult | None]:
    """The order ticket, and the backtest behind it unless its last refits were enough."""
    refuse_capacity(settings, "a ticket")
    if engine is None:
        engine = "cerebro" if settings.get("execution") == "market" else "arrays"
    engine, workers = _checked(engine, jobs)
    with hearing() as heard:
        prepared = _prepared(panel, sectors, settings)
        if engine == "arrays" and wealth is not None and holdings is not None:
            with reporting(True, prepared.settings.label) as report:
                now = ticket_from_last_refits(prepared, wealth, holdings, workers, report, force)
                if now:
                    return now | {"alerts": distinct([*now["alerts"], *heard])}, None
        result = _result(prepared, engine, workers, seed=0, progress=True, heard=heard)
    return order_ticket(result, wealth, holdings, force), result


def _checked(engine: str, jobs: int | None) -> tuple[Any, int | None]:
    engine, jobs = _ENGINES.check("engine", engine), workers_for(jobs)
    if engine == "cerebro" and jobs != 1:
        raise SettingsError("A Cerebro runs on one core, so jobs needs engine='arrays'.")
    return engine, jobs


def _prepared(panel: PanelSource, sectors: SectorSource, options: Mapping[str, Any]) -> PreparedRun:
    frictions, others = Frictions.taken_from(options, asks_for_shares(options))
    settings = Settings.of(others)
    prepared = PreparedRun.of(as_preset_reads(panel, options), sectors, settings, frictions)
    prepared = prepared.for_rolling()
    prepared.check_contracts()
    return prepared


def _result(
    prepared: PreparedRun,
    engine: str,
    jobs: int | None,
    seed: int,
    progress: Progress | bool | None,
    heard: Sequence[str],
) -> BacktestResult:
    with reporting(progress, prepared.settings.label) as report:
        if engine == "arrays":
            run = signals_on_arrays(prepared, jobs, report)
        else:
            run = run_in_cerebro(prepared, report)
    given = prepared.panel, prepared.costs, prepared.unit, seed, prepared.spread_numbers()
    default = left_to_default(prepared.frictions, prepared.commissions)
    result = BacktestResult(run, *given, default_commission=default, heard=heard)
    if engine == "arrays":  # a strategy gives its own
        issue_warnings(run_of(result), stacklevel=4)
    return result
