"""Sentences that name a setting which has no effect, or which makes a run hold nothing.

A sentence does not quote the idle setting's value, so it is the same for all of a sweep's values.
A limit that is in force but never reached, such as `max_leverage`, is not idle.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from meanrev.books.window import Universe
from meanrev.measures.performance import median_of_known
from meanrev.panels.panel import name_some
from meanrev.results.record import RunRecord
from meanrev.results.replay import retraded
from meanrev.settings.catalogue import (
    CHOOSING,
    LIVE_ONLY,
    OF_CAPACITY,
    OF_CONTRACTS,
    SDP_CRITERIA,
    SPARSE_CRITERIA,
    THRESHOLDS,
    UNUSED_BY,
    Settings,
)
from meanrev.settings.parts import OwnFunction
from meanrev.system.hearing import withheld
from meanrev.trading.market import Market, SideTables, longest_listed

_USUAL_TENORS = (7, 14, 21, 30, 45, 60, 90, 120, 180, 270, 365)
_DATES_COMPARED = 20
_DEAR_VEGA = 0.05  # five points of volatility, which no broker's commission comes to


def idle_settings(
    settings: Settings, market: Market, universe: Universe | None = None
) -> list[str]:
    """What can be known before trading.

    A market has no names or sectors, so what concerns those needs the `universe`, which both a
    `PreparedRun` and a `RunRecord` have. A study's settings hold a stand-in for its criteria: ask
    with `replace(settings, criterion=...)` for each, and keep what is said of all.
    """
    found = [*overruled(settings), *_of_contracts(settings, market)]
    if universe is not None:
        found += [*of_universe(settings, universe), *_of_assets(settings, market, universe)]
    return found


def _of_capacity(run: RunRecord) -> Iterator[str]:
    """Only a finished run shows whether its feeds had volume."""
    given = [name for name in run.settings.given() if name in OF_CAPACITY]
    if run.settings.contracts is not None:
        for name in given:
            yield (
                f"{name} has no effect with contracts, which have no capacity curve. Each fill is "
                "compared with the chain's own volume."
            )
    elif run.volume is None and given:
        yield "impact has no effect without volume. Give volume= (--volume), or feeds that have it."


def held_nothing(run: RunRecord) -> list[str]:
    """What only a finished run shows: why it never held a basket, and what its costs left idle."""
    settings, fees, found = run.settings, run.commissions, [*_of_capacity(run)]
    most = max((one.book.count for one in run.refits.values()), default=0)
    # Failed fits have a warning of their own, and so has a live run that never decides.
    explained = not most and (run.refits or run.broker)
    too_short = len(run.signals) <= settings.delay + 1 + bool(run.broker)
    as_meant = settings.dry_run and run.broker
    if not (run.positions.any() or explained or too_short or as_meant):
        found.append(f"The run held nothing, because {_why_flat(run)}")
    if settings.contracts is not None and not fees.per_option and fees.reference() >= _DEAR_VEGA:
        found.append(
            f"The commission of {fees.reference():g} was charged on each unit of vega, where it is "
            f"{100 * fees.reference():g} points of volatility. If it is money for each call or "
            "put, give unit='option' (--unit option)."
        )
    if most == 1 < settings.baskets and not settings.left_to_preset("baskets"):
        found.append(
            "baskets has no effect on the trades: no refit found a second basket. Give more "
            "assets, or a smaller pool_size."
        )
    free = not (fees.per_contract.any() or fees.per_price.any() or run.market.charges_spreads)
    if free and "band" in settings.given() and not settings.holds_trades:
        found.append(
            "band has no effect on the trades at a commission of 0, since its width goes with the "
            "cost. Give a commission, or read the curve at other costs."
        )
    return found


def overruled(settings: Settings) -> Iterator[str]:
    """Settings that other settings leave with nothing to do."""
    # The command line always names a criterion, so the default one says nothing.
    given = [x for x in settings.given() if x != "criterion" or x in settings.changed()]
    if unused := [name for name in given if name in UNUSED_BY[settings.book]]:
        yield f"book={settings.book!r} does not use {', '.join(unused)}. Leave that out."
    causes = list(_causes(settings))
    for name in given:
        why = next((why for applies, names, why in causes if applies and name in names), "")
        if why and name not in unused:
            yield f"{name} has no effect on the trades: {why}. Leave it out."
    if settings.contracts is None:
        yield from (f"{x} does nothing without contracts." for x in OF_CONTRACTS if x in given)
    if settings.refit_every and "out_of_sample" in given:
        yield "refit_every takes the place of out_of_sample. Leave that out."
    if idle := [name for name in given if name in LIVE_ONLY]:
        yield f"A backtest ignores {' and '.join(idle)}, which only live trading uses."


def _causes(settings: Settings) -> Iterator[tuple[bool, Iterable[str], str]]:
    """Whether each cause applies, the settings that it leaves idle, and its words."""
    criterion, relaxed = settings.criterion, settings.criterion in SDP_CRITERIA
    yield (
        bool(settings.weights),
        (*CHOOSING, "pool_size", "lags", "rebase"),
        "weights gives the baskets",
    )
    yield settings.book != "pools", ["pool_size"], "only book='pools' searches for pools"
    yield (
        settings.book == "factor",
        ["lags", "rebase"],
        "book='factor' goes by scaled changes alone",
    )
    yield (
        not relaxed,
        ["min_variance", "l1_penalty", "solver"],
        f"only the criteria {_listed(SDP_CRITERIA)} use it",
    )
    yield (
        not relaxed and (criterion != "sparse_pca" or settings.method == "paper"),
        ["method"],
        f"only the criteria {_listed(SDP_CRITERIA)} use it, and sparse_pca if it is 'exact'",
    )
    yield (
        criterion not in SPARSE_CRITERIA,
        ["size", "sparsity"],
        f"only the criteria {_listed(SPARSE_CRITERIA)} choose some of a pool's assets",
    )
    yield settings.size is not None, ["sparsity"], "size takes its place"
    yield (
        criterion != "portmanteau" and not (criterion == "crossing" and settings.lag_penalty),
        ["lags"],
        "only portmanteau, and crossing with a lag_penalty above 0, use the later lags",
    )
    yield (
        criterion != "crossing" or settings.lags == 1,
        ["lag_penalty"],
        "only crossing uses it, and with lags above 1",
    )
    yield (
        isinstance(settings.rule, OwnFunction) and not settings.band,
        ["kelly"],
        "a rule of your own gives the size itself",
    )
    yield not settings.holds_trades, THRESHOLDS, "only rule='zscore' has thresholds"
    yield (
        settings.holds_trades,
        ["kelly", "band"],
        "rule='zscore' sizes a trade by max_leverage, and then leaves it as it is",
    )


def _listed(names: tuple[str, ...]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}"


def _of_contracts(settings: Settings, market: Market) -> Iterator[str]:
    if settings.contracts is None or market.straddles is None:
        return
    given, held = settings.given(), market.straddles["new"]
    unquoted = np.isnan(held["call_spread"])
    if market.spread is not None and not unquoted.any():
        yield (
            "spread has no effect on the trades: the straddles pay their own quoted spreads. Leave "
            "it out, and use spread_share to pay more or less of those."
        )
    if "spread_share" in given and not settings.contracts.has_spreads:
        yield (
            "spread_share has no effect on the trades: the contracts have no bids and asks. Give "
            "spread= in its place, in units of volatility."
        )
    # That of `option_carry` is meant for the rungs on the series.
    if settings.carry is not None and "roll_down" not in settings.carry.attrs:
        yield (
            "carry has no effect on the trades: the straddles earn their own. It serves only the "
            "ladder's rungs on the series."
        )
    if "tradable" in given:
        yield "tradable has no effect: with contracts, the verdict is on those. Leave it out."
    if "tenor" in given and settings.tenor > (longest := longest_listed(settings.contracts)):
        yield (
            f"tenor is not met: the contracts list nothing past {longest} days, so shorter "
            "straddles are held. Lower tenor, or give a chain with later expiries."
        )


def of_universe(settings: Settings, universe: Universe) -> Iterator[str]:
    """Sectors that are not used or leave most assets out, and pools that cannot be filled."""
    names, sectors = universe.names, universe.sectors
    if settings.weights or settings.book != "pools":
        if any(sectors):
            cause = f"book={settings.book!r} hedges with any asset"
            cause = "weights gives the baskets" if settings.weights else cause
            yield f"{cause}, so the sectors are not used."
        return
    smallest, sizes = settings.pool_size[0], Counter(sectors)
    if smallest > len(names) and "pool_size" in settings.given():
        yield f"pool_size is not met: there are only {len(names)} assets. Lower it, or give more."
    if len(sizes) < 2:
        return
    left_out = [x for x, sector in zip(names, sectors, strict=True) if sizes[sector] < smallest]
    remedy = "Lower pool_size, or give broader sectors."
    if len(left_out) == len(names):
        yield f"No sector has enough assets for a pool, so the sectors are not used. {remedy}"
    elif all(size < smallest for sector, size in sizes.items() if sector):
        yield (
            "No sector has enough assets for a pool, so only the assets without a sector can be "
            f"traded, and not {name_some(left_out)}. {remedy}"
        )
    elif 2 * len(left_out) > len(names):
        yield (
            f"{len(left_out)} of the {len(names)} assets cannot be traded, since their sectors are "
            f"too small for a pool: {name_some(left_out)}. {remedy}"
        )


def _of_assets(settings: Settings, market: Market, universe: Universe) -> Iterator[str]:
    """Tables that miss the assets or the dates that are traded."""
    names = universe.names
    if market.blackout is not None and not market.blackout[settings.in_sample - 1 :].any():
        with withheld():  # given once already
            ahead = SideTables(settings, names).blackout_after(market.dates)
        if ahead is None or not ahead.any():
            yield (
                "blackout has no effect on the trades: it marks no asset on a bar that was traded, "
                "or on the next. If it is meant to cover those, check its dates and tickers."
            )
    if settings.contracts is None or market.straddles is None:
        return
    if unheld := np.flatnonzero(~market.straddles["share_quoted"].any(axis=0)).tolist():
        yield (
            f"No basket with a leg in {name_some(names[i] for i in unheld)} can be held, since "
            "contracts lacks its options or its share prices. Add them, or leave it out of the "
            "panel."
        )
    if "tenor" not in settings.given() and (tenor := _other_tenor(settings, market, universe)):
        yield (
            f"The panel looks like the contracts' volatility at about {tenor} days, but the "
            f"straddles are held at the default tenor={settings.tenor:g}. Give tenor={tenor} to "
            f"hold what gives the signals, or tenor={settings.tenor:g} if that is meant."
        )


def _other_tenor(settings: Settings, market: Market, universe: Universe) -> int | None:
    """The tenor of the contracts' volatility that fits the panel far better than the one held."""
    gap = median_of_known(np.abs(market.prices - market.unit_values))
    if not gap > 1e-6:
        return None
    step, expiries = -(-len(market) // _DATES_COMPARED), settings.contracts.expiries
    panel = pd.DataFrame(market.prices, market.dates.normalize(), list(universe.names))[::step]
    if not (sampled := expiries["date"].isin(panel.index)).any():
        return None
    some = replace(settings.contracts, expiries=expiries[sampled])
    gaps = {
        tenor: median_of_known((some.panel(tenor) - panel).abs().to_numpy())
        for tenor in _USUAL_TENORS
    }
    best = min(gaps, key=gaps.__getitem__)
    return best if gaps[best] < gaps[int(settings.tenor)] / 2 else None


def _why_flat(run: RunRecord) -> str:
    """Lifts one restraint after another, and blames the one whose lifting frees the run."""
    if len(run.skipped) >= len(run.signals) - 1:
        return "the strategy decided on no bar. A subclass's next() must call super().next()."
    if not any(signal.demand.any() for signal in run.signals):
        if run.settings.holds_trades:
            return "no basket's z came between z_entry and any z_stop. Lower z_entry."
        return "its rule never asked for a position. Check what the rule returns."
    no_lots = replace(run, settings=replace(run.settings, lot=None))
    no_band = replace(run, settings=replace(no_lots.settings, band=0.0))
    no_blackout = replace(no_band, market=replace(run.market, blackout=None))
    for freer, why in (
        (run, "none of its orders was filled. See the result's shortfalls."),
        (no_lots, "every position rounds to no lots. Give more cash, or a smaller lot."),
        (no_band, "no signal leaves the band at these costs. Lower band, or check the costs."),
        (no_blackout, "blackout covers every bar with a signal. Mark fewer dates."),
    ):
        if retraded(freer, run.settings.delay, freer.market).positions.any():
            return why
    return "no bar had both a signal and a quote for every leg. Check the data's gaps and dates."
