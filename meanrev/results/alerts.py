"""What a run warns of."""

import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.errors import DataWarning, MeanrevWarning
from meanrev.measures.performance import returns_of
from meanrev.panels.inspection import (
    inspect_panel,
    summarise_findings,
)
from meanrev.panels.panel import name_some
from meanrev.panels.rolls import Rolls
from meanrev.results.breakdown import spike_share
from meanrev.results.record import RunRecord
from meanrev.results.replay import as_run
from meanrev.results.trades import LOT_ERROR
from meanrev.trading.fees import DEFAULT_COMMISSION, scaled

_LEVELS_APART = 20
SPIKE_SHARE = 0.2
NO_CARRY = (
    "Carry is missing, and was taken as zero, on {}. Fill those cells, with 0 if none is due."
)


def warnings_of(run: RunRecord) -> dict[str, type[Warning]]:
    """Each message, and its category."""
    checks = {
        _unscaled_fee: MeanrevWarning,
        _nothing_fitted: DataWarning,
        _levels_apart: DataWarning,
        _lots_too_large: MeanrevWarning,
        _missing_carry: DataWarning,
        _profit_from_spikes: DataWarning,
        _profit_from_rolls: DataWarning,
        _marked_by_model: DataWarning,
    }
    return {message: kind for check, kind in checks.items() if (message := check(run))}


def warnings_for_orders(run: RunRecord) -> dict[str, type[Warning]]:
    """Those that say nothing of past profit, for a run that traded only its last refits."""
    found = {
        _unscaled_fee(run): MeanrevWarning,
        _levels_apart(run): DataWarning,
        _lots_too_large(run): MeanrevWarning,
        run.rolls.message if run.rolls and not run.listed else "": DataWarning,
    }
    return {message: kind for message, kind in found.items() if message}


def issue_warnings(run: RunRecord, stacklevel: int = 3) -> None:
    for message, category in warnings_of(run).items():
        warnings.warn(message, category, stacklevel)


def levels_apart(first_window: Floats, assets: Sequence[str]) -> str:
    """The warning for a search among prices of very different sizes, or the empty string."""
    levels = pd.DataFrame(first_window, columns=list(assets)).median().dropna().sort_values()
    if len(levels) < 2 or levels.iloc[-1] < _LEVELS_APART * levels.iloc[0]:
        return ""
    cheap, dear = (
        name_some((f"{name} ({level:.3g})" for name, level in part.items()), 3)
        for part in (
            levels[levels * _LEVELS_APART <= levels.iloc[-1]],
            levels[levels >= _LEVELS_APART * levels.iloc[0]].iloc[::-1],
        )
    )
    return (
        f"Price levels differ greatly: {cheap}, against {dear}. The search will favour cheap "
        "assets for being cheap. Use rebase=True (--rebase), and costs in basis points."
    )


def profit_from_spikes(share: float, what: str) -> str:
    if not share >= SPIKE_SHARE:
        return ""
    return (
        f"{share:.0%} of {what} was made on one-bar spikes, which may be bad prints that "
        "nobody could trade. meanrev inspect lists them."
    )


def profit_from_rolls(rolls: Rolls, returns: "pd.Series[float]", what: str) -> str:
    if not returns.sum() > 0:
        return rolls.message
    days = rolls.include(pd.DatetimeIndex(returns.index)).mean()
    return (
        f"{rolls.message} Those days are {days:.0%} of the bars, and gave "
        f"{rolls.share_of(returns):z.0%} of {what}."
    )


def faults_in(
    panel: pd.DataFrame, held: Collection[str], carries: Iterable[pd.DataFrame | None]
) -> list[str]:
    """What the reader warned of, and what looks wrong in the held series and their carry."""
    findings = [
        replace(found, assets=tuple(name for name in found.assets if name in held))
        for found in inspect_panel(panel).findings
        if found.kind != "roll"  # which a run warns of itself, with its share of the profit
    ]
    notes = (note for x in carries if x is not None for note in x.attrs.get("warnings", ()))
    own = panel.attrs.get("warnings", ())
    return [
        *panel.attrs.get("alerts", ()),
        *(
            f"In the data that was traded: {x[0].lower()}{x[1:]}"
            for x in summarise_findings(findings)
        ),
        *(f"In the carry: {note}" for note in notes if note not in own),
    ]


def _levels_apart(run: RunRecord) -> str:
    if run.settings.rebase or run.settings.weights:
        return ""
    return levels_apart(run.market.prices[: run.settings.in_sample], run.assets)


def _missing_carry(run: RunRecord) -> str:
    if not (missing := run.missing_carry).any():
        return ""
    worst = [f"{run.assets[i]} {missing[i]}" for i in (-missing).argsort().tolist() if missing[i]]
    share = run.market.share_without_carry(run.positions)
    return NO_CARRY.format(f"{missing.sum():,} bars of held legs ({share:.1%}: {name_some(worst)})")


def _profit_from_spikes(run: RunRecord) -> str:
    return profit_from_spikes(spike_share(run), "the profit")


def _profit_from_rolls(run: RunRecord) -> str:
    if run.rolls is None or run.listed:  # a straddle stays in its own expiry
        return ""
    returns = pd.Series(returns_of(as_run(run))[:, 0], run.market.dates[run.first_refit + 1 :])
    return profit_from_rolls(run.rolls, returns, "the profit")


def _marked_by_model(run: RunRecord) -> str:
    if run.listed is None or not (marks := int(run.listed.model_marks.sum())):
        return ""
    return (
        f"A held straddle had no live quote on {marks:,} of its bars "
        f"({marks / np.count_nonzero(run.listed.contracts[:-1]):.1%}), and was marked by a model. "
        "The attribution counts them by asset."
    )


def _lots_too_large(run: RunRecord) -> str:
    if run.lot_error <= LOT_ERROR:
        return ""
    return (
        f"The account is too small for its lots to hedge: rounding changed {run.lot_error:.0%} of "
        "the positions' value. Give it more cash, or use smaller lots or fewer baskets."
    )


def _unscaled_fee(run: RunRecord) -> str:
    """The scheme is made before any price is seen, so it cannot rescale its own default."""
    if run.price_scale == 1 or run.commissions.reference() != DEFAULT_COMMISSION:
        return ""
    unit = "percent points" if run.is_volatility else "dollars"
    return (
        f"The commission of {DEFAULT_COMMISSION} suits prices near 0.40, and these look like "
        f"{unit}, where it is {scaled(DEFAULT_COMMISSION, run.price_scale)}."
    )


def _nothing_fitted(run: RunRecord) -> str:
    refits = list(run.refits.values())
    if not refits or any(one.book.count for one in refits):
        return ""
    return f"Every refit failed, so nothing was traded. {refits[0].slots[0].reason}"
