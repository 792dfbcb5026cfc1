"""Sentences that name a setting which has no effect, or which makes a run hold nothing.

A sentence does not quote the idle setting's value, so it is the same for all of a sweep's values.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from meanrev.books.window import Universe
from meanrev.panels.panel import name_some
from meanrev.results.record import RunRecord
from meanrev.results.replay import retraded
from meanrev.settings.catalogue import LIVE_ONLY, OF_CONTRACTS, UNUSED_BY, Settings
from meanrev.trading.market import Market


def idle_settings(
    settings: Settings, market: Market, universe: Universe | None = None
) -> list[str]:
    """What can be known before trading.

    A market has no names or sectors, so what concerns those needs the `universe`, which both a
    `PreparedRun` and a `RunRecord` have. A study's settings hold a stand-in for its criteria: ask
    with `replace(settings, criterion=...)` for each, and keep what is said of all.
    """
    found = list(_overruled(settings))
    if universe is not None:
        found += [*_of_sectors(settings, universe), *_unheld(market, universe)]
    return found


def held_nothing(run: RunRecord) -> list[str]:
    """Why a finished run that had baskets never held one."""
    if run.positions.any() or not any(one.book.count for one in run.refits.values()):
        return []
    return [f"The run held nothing, because {_why_flat(run)}"]


def _overruled(settings: Settings) -> Iterator[str]:
    """Settings that other settings leave with nothing to do."""
    given = settings.given()
    if unused := [name for name in given if name in UNUSED_BY[settings.book]]:
        yield f"book={settings.book!r} does not use {', '.join(unused)}. Leave that out."
    if settings.contracts is None:
        yield from (f"{x} does nothing without contracts." for x in OF_CONTRACTS if x in given)
    if settings.refit_every and "out_of_sample" in given:
        yield "refit_every takes the place of out_of_sample. Leave that out."
    if idle := [name for name in given if name in LIVE_ONLY]:
        yield f"A backtest ignores {' and '.join(idle)}, which only live trading uses."


def _of_sectors(settings: Settings, universe: Universe) -> Iterator[str]:
    if settings.book != "pools" and any(universe.sectors):
        yield f"book={settings.book!r} hedges with any asset, so the sectors are not used."


def _unheld(market: Market, universe: Universe) -> Iterator[str]:
    if market.straddles is None:
        return
    if unheld := np.flatnonzero(~market.straddles["share_quoted"].any(axis=0)).tolist():
        yield (
            f"No basket with a leg in {name_some(universe.names[i] for i in unheld)} can be held, "
            "since contracts lacks its options or its share prices. Add them, or leave it out of "
            "the panel."
        )


def _why_flat(run: RunRecord) -> str:
    """Lifts one restraint after another, and blames the one whose lifting frees the run."""
    if not any(signal.demand.any() for signal in run.signals):
        return "its rule never asked for a position. Check what the rule returns."
    settings, market = run.settings, run.market
    no_lots = replace(settings, lot=None)
    no_band = replace(no_lots, band=0.0)
    lifted = {
        "the broker filled none of its orders. See the result's shortfalls.": (settings, market),
        "every position rounds to no lots. Give more cash, or a smaller lot.": (no_lots, market),
        "at these costs no signal leaves the band. Lower band, or check the unit of the costs.": (
            no_band,
            market,
        ),
        "blackout covers every bar with a signal. Mark fewer dates.": (
            no_band,
            replace(market, blackout=None),
        ),
    }
    for why, (freer, where) in lifted.items():
        if retraded(replace(run, settings=freer), settings.delay, where).positions.any():
            return why
    if run.skipped:
        return "the strategy sat out its bars. Check that its next() calls super().next()."
    return "no bar had both a signal and a quote for every leg. Check the data's gaps and dates."
