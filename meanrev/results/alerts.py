"""The one list of what a run warns of, whether it is a backtest, a ticket, a sweep or a study.

Each kind of run states its `Facts`. To add a warning, write a check of those and list it in
`_CHECKS`. It then reaches Python's warnings, the summary, the terminal and the report. A check in
`_ADVICE` reaches all but Python's warnings, and so stops no program that makes errors of those.
"""

import math
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.books.window import Universe
from meanrev.errors import DataWarning, MeanrevWarning
from meanrev.measures.performance import returns_of
from meanrev.panels.inspection import (
    are_volatilities,
    inspect_panel,
    plainly_prices,
    summarise_findings,
)
from meanrev.panels.panel import name_some
from meanrev.panels.rolls import Rolls
from meanrev.results.breakdown import spike_share
from meanrev.results.held import held_in
from meanrev.results.idle_settings import held_nothing, idle_settings
from meanrev.results.overfitting import reversion_of
from meanrev.results.record import RunRecord
from meanrev.results.replay import as_run
from meanrev.settings.catalogue import SDP_CRITERIA, SHARE_PRESETS, Settings
from meanrev.trading.book import Book
from meanrev.trading.fees import DEFAULT_COMMISSION, CommissionSchedule, price_scale, scaled
from meanrev.trading.market import Market
from meanrev.trading.sizing import LOT_ERROR

SPIKE_SHARE = 0.2
_LEVELS_APART = 20
_UNHEDGED = 0.25  # of a basket's gross value
_FOUND = WeakKeyDictionary[RunRecord, Mapping[str, type[Warning]]]()


@dataclass(frozen=True, eq=False, kw_only=True)
class Facts:
    """What a run was given, and what came of it. What a kind of run cannot know is left out.

    Attributes:
        tried: Each set of settings, with its market.
        missing_carry: In words, the bars on which a held leg had no carry.
        model_marks: In words, the bars on which a held straddle had no live quote.
        spikes: The share of a profit that was made on spikes, and whose profit that is.
        earned: The returns that `rolls` are weighed against, and whose profit they are.
        held_nothing: Why the settings kept the account flat.
        others: Warnings about the data that only this kind of run can have.
        leading: The settings that the result leads with, and their books by bar. A study has none.
    """

    tried: Sequence[tuple[Settings, Market]]
    universe: Universe
    commissions: CommissionSchedule
    lot_error: float = 0.0
    missing_carry: str = ""
    model_marks: str = ""
    spikes: tuple[float, str] = (math.nan, "")
    rolls: Rolls | None = None
    earned: "tuple[pd.Series[float], str] | None" = None
    held_nothing: Sequence[str] = ()
    others: Sequence[str] = ()
    leading: tuple[Settings, Mapping[int, Book]] | None = None

    @classmethod
    def of_orders(cls, run: RunRecord) -> Self:
        """For a run that traded only its last refits, and so says nothing of past profit."""
        return cls(
            tried=[(run.settings, run.market)],
            universe=run.universe,
            commissions=run.commissions,
            lot_error=run.lot_error,
            rolls=None if held_in(run).in_options else run.rolls,
            leading=(run.settings, {bar: one.book for bar, one in run.refits.items()}),
        )

    @classmethod
    def of_run(cls, run: RunRecord) -> Self:
        """For a whole backtest."""
        facts, held, dates = cls.of_orders(run), held_in(run), run.market.dates
        if facts.rolls:
            returns = pd.Series(returns_of(as_run(run))[:, 0], dates[run.first_refit + 1 :])
            facts = replace(facts, earned=(returns, "the profit"))
        return replace(
            facts,
            missing_carry=_bars_without_carry(run),
            model_marks=held.unquoted_bars(),
            spikes=(spike_share(run), "the profit"),
            held_nothing=held_nothing(run),
            others=[_nothing_fitted(run), *held.events()],
        )

    @property
    def prices(self) -> Floats:
        return self.tried[0][1].prices

    @cached_property
    def may_be_shares(self) -> bool:
        """Whether nothing marks the data as volatility or futures, in a run that has presets."""
        if self.leading is None or self.rolls:
            return False
        settings = self.leading[0]
        if settings.contracts is not None or settings.tradable is False:
            return False
        return not are_volatilities(self.universe.names, self.prices)

    @cached_property
    def plainly_shares(self) -> bool:
        return self.may_be_shares and plainly_prices(self.prices)

    @property
    def first_window(self) -> pd.DataFrame:
        prices = self.prices[: min(one.in_sample for one, _ in self.tried)]
        return pd.DataFrame(prices, columns=list(self.universe.names))


def warnings_of(facts: Facts) -> dict[str, type[Warning]]:
    """Each message, and its category."""
    return {text: kind for check, kind in _CHECKS.items() for text in check(facts) if text}


def warnings_of_run(run: RunRecord) -> Mapping[str, type[Warning]]:
    """A whole backtest's. They are found once, to be issued at its end and listed in its result."""
    if run not in _FOUND:
        _FOUND[run] = warnings_of(Facts.of_run(run))
    return _FOUND[run]


def advice_on(facts: Facts) -> list[str]:
    """Alerts for the summary, which are never issued as Python warnings."""
    return [text for check in _ADVICE for text in check(facts) if text]


def distinct(alerts: Iterable[str]) -> list[str]:
    """In order, and without any whose words are within another's."""
    every = list(dict.fromkeys(filter(None, alerts)))
    return [one for one in every if not any(one in other and one != other for other in every)]


def issue(found: Mapping[str, type[Warning]], stacklevel: int) -> None:
    """Issue these as Python warnings. `stacklevel` counts from the caller."""
    for message, category in found.items():
        warnings.warn(message, category, stacklevel + 1)


def issue_warnings(run: RunRecord, stacklevel: int = 3) -> None:
    issue(warnings_of_run(run), stacklevel)


def faults_in(panel: pd.DataFrame, held: Collection[str], tried: Iterable[Settings]) -> list[str]:
    """What the readers warned of, and what looks wrong in the held series and their carry."""
    findings = [
        replace(found, assets=tuple(name for name in found.assets if name in held))
        for found in inspect_panel(panel).findings
        if found.kind != "roll"  # which a run warns of itself, with its share of the profit
    ]
    faults = [
        *panel.attrs.get("alerts", ()),
        *(
            f"In the data that was traded: {x[0].lower()}{x[1:]}"
            for x in summarise_findings(findings)
        ),
    ]
    own = panel.attrs.get("warnings", ())
    for one in tried:
        if one.contracts is not None:
            faults += one.contracts.warnings
        elif one.carry is not None:
            faults += [
                f"In the carry: {x}" for x in one.carry.attrs.get("warnings", ()) if x not in own
            ]
    return faults


def _idle(facts: Facts) -> Iterable[str]:
    """A setting that some of those tried ignore may serve the others."""
    common = idle_settings(*facts.tried[0], facts.universe)
    for settings, market in facts.tried[1:]:
        if common:
            said = idle_settings(settings, market, facts.universe)
            common = [text for text in common if text in said]
    return [*common, *facts.held_nothing]


def _unscaled_fee(facts: Facts) -> Iterable[str]:
    if fault := _fee_for_fractions(facts):
        yield _preset_for_shares(facts) or fault


def _fee_for_fractions(facts: Facts) -> str:
    """A commission scheme is made before any price is seen, so it cannot rescale its default."""
    scale = price_scale(facts.first_window.to_numpy())
    if scale == 1 or facts.commissions.reference() != DEFAULT_COMMISSION:
        return ""
    points = not facts.tried[0][0].rebase and are_volatilities(facts.universe.names, facts.prices)
    return (
        f"The commission of {DEFAULT_COMMISSION} suits prices near 0.40, and these look like "
        f"{'percent points' if points else 'dollars'}, where it is "
        f"{scaled(DEFAULT_COMMISSION, scale)}."
    )


def _levels_apart(facts: Facts) -> Iterable[str]:
    if fault := _cheap_assets_favoured(facts):
        remedy = "Use rebase=True (--rebase), and costs in basis points."
        yield _preset_for_shares(facts) or f"{fault} {remedy}"


def _cheap_assets_favoured(facts: Facts) -> str:
    if all(one.rebase or one.weights or one.book == "factor" for one, _ in facts.tried):
        return ""
    levels = facts.first_window.median().dropna().sort_values()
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
        "assets for being cheap."
    )


def _preset_for_shares(facts: Facts) -> str:
    """One line for all that the defaults, which suit volatility, do wrong on shares."""
    tried = [one for one, _ in facts.tried]
    if any(one.preset in SHARE_PRESETS for one in tried) or not facts.plainly_shares:
        return ""
    faults = [_cheap_assets_favoured(facts), _fee_for_fractions(facts), _unhedged(facts)]
    usual_fee = scaled(DEFAULT_COMMISSION, price_scale(facts.first_window.to_numpy()))
    unsuited = facts.commissions.reference() == usual_fee or all(
        _has_floor(one) or not (one.rebase or one.weights or one.book == "factor") for one in tried
    )
    if not (unsuited or any(faults)):
        return ""  # the user has seen to all that the preset would
    remedy = (
        "These look like the prices of shares or funds, which the defaults do not suit. Use "
        "preset='shares' (--preset shares), which has costs in basis points, rebase=True and no "
        "variance floor."
    )
    return " ".join([*filter(None, faults), remedy])


def _has_floor(settings: Settings) -> bool:
    in_pools = settings.book == "pools" and not settings.weights
    return in_pools and settings.criterion in SDP_CRITERIA and settings.min_variance > 0


def _unhedged(facts: Facts) -> str:
    """A spread of shares that reverts is too calm for a floor, which only a net holding meets."""
    if facts.leading is None or not _has_floor(facts.leading[0]):
        return ""
    closes = {bar: np.nan_to_num(facts.prices[bar]) for bar in facts.leading[1]}
    shares = [
        share
        for bar, book in facts.leading[1].items()
        for share in (np.abs(book.value(closes[bar])) / book.gross(closes[bar])).tolist()
    ]
    if not shares or not (net := float(np.mean(shares))) > _UNHEDGED:
        return ""
    return (
        f"Under the variance floor the baskets were not hedged: their net value was {net:.0%} of "
        "their gross, on average."
    )


def _unsuited_to_shares(facts: Facts) -> Iterable[str]:
    if line := _preset_for_shares(facts):
        yield line
        return
    in_bp = facts.may_be_shares and facts.commissions.own_unit == "bp"
    if (in_bp or facts.plainly_shares) and (fault := _unhedged(facts)):
        yield f"{fault} On shares and funds, give min_variance=0 (--min-variance 0)."


def _overfitted(facts: Facts) -> Iterable[str]:
    """Weights that were given are no fit, and may be slow without being overfitted."""
    if facts.leading is None or facts.leading[0].weights:
        return
    settings, books = facts.leading
    found = reversion_of(books, facts.prices, settings.mean_window)
    if not found.is_overfitted:
        return
    whose = "The best combination's baskets" if len(facts.tried) > 1 else "The baskets"
    apart = "apart from the drift of their moving mean, " * bool(settings.mean_window)
    later = f"{found.out_of_sample:.0f}" if math.isfinite(found.out_of_sample) else "infinite"
    yield (
        f"{whose} are overfitted: {apart}their median half-life is {found.in_sample:.1f} bars in "
        f"sample and {later} out of it, so most of the reversion that chose them did not last. "
        "Give the search less freedom, with sectors, fewer legs or a longer in_sample, or give "
        "weights that you have a reason to trust."
    )


def _lots_too_large(facts: Facts) -> Iterable[str]:
    if facts.lot_error > LOT_ERROR:
        start = "In some rows the" if len(facts.tried) > 1 else "The"
        yield (
            f"{start} account is too small for its lots to hedge: rounding changed "
            f"{facts.lot_error:.0%} of the positions' value. Give it more cash, or use smaller "
            "lots or fewer baskets."
        )


def _missing_carry(facts: Facts) -> Iterable[str]:
    if facts.missing_carry:
        yield (
            f"Carry is missing, and was taken as zero, on {facts.missing_carry}. Fill those cells, "
            "with 0 if none is due."
        )


def _profit_from_spikes(facts: Facts) -> Iterable[str]:
    share, what = facts.spikes
    if share >= SPIKE_SHARE:
        yield (
            f"{share:.0%} of {what} was made on one-bar spikes, which may be bad prints that "
            "nobody could trade. meanrev inspect lists them."
        )


def _profit_from_rolls(facts: Facts) -> Iterable[str]:
    if (rolls := facts.rolls) is None:
        return
    if facts.earned is None or not facts.earned[0].sum() > 0:
        yield rolls.message
        return
    returns, what = facts.earned
    days = rolls.include(pd.DatetimeIndex(returns.index)).mean()
    yield (
        f"{rolls.message} Those days are {days:.0%} of the bars, and gave "
        f"{rolls.share_of(returns):z.0%} of {what}."
    )


def _marked_by_model(facts: Facts) -> Iterable[str]:
    if facts.model_marks:
        yield (
            f"A held straddle had no live quote on {facts.model_marks}, and was marked by a model, "
            "or kept at its last mark where its share had no price. A backtest's attribution "
            "counts them by asset."
        )


_CHECKS: dict[Callable[[Facts], Iterable[str]], type[Warning]] = {
    _idle: MeanrevWarning,
    _unscaled_fee: MeanrevWarning,
    lambda facts: facts.others: DataWarning,
    _levels_apart: DataWarning,
    _lots_too_large: MeanrevWarning,
    _missing_carry: DataWarning,
    _profit_from_spikes: DataWarning,
    _profit_from_rolls: DataWarning,
    _marked_by_model: DataWarning,
}
_ADVICE = (_unsuited_to_shares, _overfitted)


def _bars_without_carry(run: RunRecord) -> str:
    if not (missing := run.missing_carry).any():
        return ""
    worst = [f"{run.assets[i]} {missing[i]}" for i in (-missing).argsort().tolist() if missing[i]]
    share = run.market.share_without_carry(run.positions)
    return f"{missing.sum():,} bars of held legs ({share:.1%}: {name_some(worst)})"


def _nothing_fitted(run: RunRecord) -> str:
    refits = list(run.refits.values())
    if not refits or any(one.book.count for one in refits):
        return ""
    return f"Every refit failed, so nothing was traded. {refits[0].slots[0].reason}"
