"""How far to trust a result: its verdict, and what that leaves out.

Every output shows these same words, from the summary.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import pandas as pd

from meanrev.arrays import Floats
from meanrev.panels.inspection import (
    looks_like_volatility,
    plainly_prices,
)
from meanrev.panels.rolls import Rolls
from meanrev.results.alerts import distinct
from meanrev.results.dealings import Dealings
from meanrev.results.evidence import Doubt, doubts_of, spreads_not_paid
from meanrev.results.record import RunRecord
from meanrev.settings.catalogue import Settings
from meanrev.settings.frictions import Frictions
from meanrev.trading.fees import CommissionSchedule

Verdict = Literal["loses", "no_edge", "unproven", "pays"]
Listed = Literal[
    "no", "strikes", "expiries"
]  # what is held: the series, or options and their source
Carry = Literal["none", "given", "without_roll_down", "with_roll_down"]

_MUCH_MISSING = 0.1
_FEWEST_BARS = 30  # with a position. With fewer, luck passes the interval far too often
_WORDS = {
    "delay": "a bar's delay",
    "roll_down": "roll-down",
    "rolls": "roll costs",
    "hedging": "hedging costs",
    "borrow": "borrowing costs",
    "early_exercise": "early exercise",
    "market_impact": "market impact",
}
_NOT_HELD = (
    "Implied volatility is not directly tradable. A series is another contract every day or every "
    "month, so it can revert where options are fairly priced and there is nothing to earn. Only "
    "the same positions held in listed options, with their spreads, could show an edge: give an "
    "option chain as contracts= (--contracts)."
)
_ROLL_DOWN: dict[Carry, str] = {
    "given": "It is not known whether your carry has roll-down, so it is taken to have none.",
    "without_roll_down": "The carry is gamma and theta, with no roll-down. To add that, give a "
    "longer tenor as longer= (--longer).",
    "with_roll_down": "The carry has roll-down, from the longer tenor.",
}
_FLAT_SMILE = (
    "The contracts have a volatility for each expiry and no strikes, so each straddle is valued by "
    "Black-Scholes on a flat smile."
)
_UNFINANCED = "Premiums and the hedge's shares earn and pay no interest, and no ordinary dividends."
_AT_THE_CLOSE = (
    "Trades fill at their signal's close, where quote noise looks like profit. To rule that out, "
    "give delay=1 (--delay 1)."
)


@dataclass(frozen=True)
class Tradability:
    """Whether a panel holds prices at which its assets trade, and a note if that is a guess."""

    tradable: bool
    note: str = ""

    @classmethod
    def of(
        cls, given: bool | None, prices: Floats, in_bp: bool, carry: Carry, rolls: Rolls | None
    ) -> Self:
        if given is not None:
            return cls(given)
        if carry.endswith("roll_down") or looks_like_volatility(prices):
            return cls(False)
        if not rolls and (in_bp or plainly_prices(prices)):
            return cls(
                True,
                "The data was taken as prices at which its assets trade. If it is not, give "
                "tradable=False (--no-tradable).",
            )
        return cls(
            False,
            "The data was taken as volatility. If it holds prices at which its assets trade, give "
            "tradable=True (--tradable).",
        )


@dataclass(frozen=True)
class JudgedCost:
    """The cost at which a result is judged, in `unit`, and whether it was left to the default."""

    cost: float
    unit: str
    is_default: bool = False
    varies: bool = False  # by asset
    min_fee: float = 0.0

    @classmethod
    def of(
        cls, schedule: CommissionSchedule, unit: str, assets: Sequence[str], is_default: bool
    ) -> Self:
        varies = bool(schedule.own_commissions(assets, unit))
        return cls(schedule.commission(unit), unit, is_default, varies, schedule.min_fee)

    def each(self, tradable: bool) -> str:
        """The unit, in words that follow a number."""
        contract = "for each unit traded" if tradable else "a contract"
        return {"bp": "bp", "option": "an option"}.get(self.unit, contract)

    def in_words(self, tradable: bool) -> str:
        which = "the default" if self.is_default else "a"
        return (
            f"{which} commission of {self.cost:g} {self.each(tradable)}"
            + " (or an asset's own)" * self.varies
            + f" and at least {self.min_fee:g} an order" * (self.min_fee > 0)
        )


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """The most realistic record that a run has, and what that record was charged.

    `how` completes "When ...": "traded a bar late". Only tradable prices have `dealings`.
    """

    how: str
    commission: JudgedCost
    dealings: Dealings | None
    sharpe: float
    sharpe_low: float
    sharpe_high: float
    ruined: bool
    break_even: float = math.nan
    late: bool
    carry: Carry
    carry_missing: float  # as a share of the bars on which it was due
    spreads: bool
    borrow: bool
    margin: bool = False  # whether it was capped
    listed: Listed = "no"

    @property
    def too_short(self) -> bool:
        """Whether too little was held for a profit to mean anything."""
        if self.dealings is not None and self.sharpe > 0:
            return bool(self.dealings.legs.held.any(axis=1).sum() < _FEWEST_BARS)
        return math.isnan(self.sharpe_low)


def left_to_default(frictions: Frictions, schedule: CommissionSchedule) -> bool:
    """Whether any asset pays a commission that the user did not give."""
    given = {} if frictions.commission is None else frictions.commission
    return isinstance(given, dict) and "*" not in given and schedule.default is not None


def carry_kind(carry: pd.DataFrame | None) -> Carry:
    """What a carry panel holds, as far as `option_carry` has recorded it."""
    if carry is None:
        return "none"
    if "roll_down" not in carry.attrs:
        return "given"
    return "with_roll_down" if carry.attrs["roll_down"] else "without_roll_down"


def listed_kind(settings: Settings) -> Listed:
    if settings.contracts is None:
        return "no"
    return "strikes" if len(settings.contracts.quotes) else "expiries"


def judge(
    evidence: Evidence,
    data: Tradability,
    warnings: Iterable[str],
    simulated: bool,
    assumed: str = "",
) -> dict[str, Any]:
    """The part of a summary that gives the verdict.

    `warnings` are those that bear on it, and `assumed` is one more caveat that is no warning.
    """
    dealings, without_jumps = evidence.dealings, math.nan
    doubts: dict[str, Doubt] = {}
    if dealings is not None:
        without_jumps = dealings.sharpe(dealings.without(dealings.jumps > 0))
        evidence = replace(evidence, spreads=evidence.spreads and not spreads_not_paid(dealings))
        if evidence.sharpe_low > 0 and not (evidence.ruined or evidence.too_short):
            doubts = doubts_of(dealings)
    objections = _objections(evidence, data.tradable, doubts)
    verdict, left_out = _verdict(evidence, objections), _left_out(evidence, data.tradable)
    warned = distinct([*map(str, doubts.values()), *warnings])
    not_charged = _listed(left_out, evidence)
    caveats = [
        _NOT_HELD * (not data.tradable),
        _AT_THE_CLOSE * (not evidence.late),
        f"Not charged: {not_charged}.",
        _ROLL_DOWN.get(evidence.carry, "") * (not data.tradable),
        _FLAT_SMILE * (evidence.listed == "expiries"),
        _UNFINANCED * (evidence.listed != "no"),
        data.note,
        *warned,
        assumed,
    ]
    word = verdict.replace("_", " ").capitalize() + " (on simulated data)" * simulated
    text = _sentence(verdict, evidence, data.tradable, objections, not_charged)
    if warned and verdict in ("pays", "unproven"):
        text += f" See the warning{'s' * (len(warned) > 1)} in the caveats."
    return {
        "verdict": verdict,
        "left_out": left_out,
        "verdict_text": f"{word}: {text}",
        "caveats": [caveat for caveat in caveats if caveat],
        "alerts": warned,
        "tradable": data.tradable,
        "failed_tests": list(doubts),
        "sharpe_without_jumps": without_jumps,
        "default_commission": evidence.commission.is_default,
    }


def _objections(evidence: Evidence, tradable: bool, doubts: Mapping[str, Doubt]) -> list[str]:
    """Why a profit would be no evidence."""
    if not tradable:
        return ["nobody can hold a volatility series"]
    early = ["nobody can trade at the close that gives the signal"] * (not evidence.late)
    found = list(doubts.values())
    return [*early, *(f"{x.why}, {x.where}" for x in found[:1]), *(x.why for x in found[1:])]


def _verdict(evidence: Evidence, objections: Sequence[str]) -> Verdict:
    if evidence.ruined or evidence.sharpe <= 0:
        return "loses"
    if evidence.too_short or not evidence.sharpe_low > 0:
        return "no_edge"
    return "unproven" if objections else "pays"


def _left_out(evidence: Evidence, tradable: bool) -> list[str]:
    if evidence.listed != "no":
        met = {"delay": evidence.late, "spreads": evidence.spreads, "margin": evidence.margin}
        return [*(name for name in met if not met[name]), "early_exercise", "market_impact"]
    missing = {
        "delay": not evidence.late,
        "carry": evidence.carry == "none" or evidence.carry_missing > _MUCH_MISSING,
        "roll_down": not tradable and evidence.carry != "with_roll_down",
        "rolls": not tradable,
        "hedging": not tradable,
        "spreads": not evidence.spreads,
        "borrow": tradable and not evidence.borrow,
        "margin": tradable and not evidence.margin,
        "market_impact": tradable,
    }
    return [name for name, is_missing in missing.items() if is_missing]


def _sentence(
    verdict: Verdict,
    evidence: Evidence,
    tradable: bool,
    objections: Sequence[str],
    not_charged: str,
) -> str:
    """What follows the verdict's word. It must stand alone, since many read no further."""
    when = f"when {evidence.how}, at {evidence.commission.in_words(tradable)}"
    if evidence.ruined:
        return f"{when}, this strategy ruined the account."
    if evidence.too_short:
        return f"{when}, this strategy held too little for a Sharpe ratio."
    sharpe = (
        f"a Sharpe ratio of {evidence.sharpe:.2f} "
        f"(95%: {evidence.sharpe_low:.2f} to {evidence.sharpe_high:.2f})"
    )
    before = f"before {not_charged}"
    if verdict == "unproven":
        return (
            f"{'; and '.join(objections)}, so this strategy's result is no evidence of profit. "
            f"It has {sharpe} {when}, {before}."
        )
    if verdict == "pays":
        text = f"{when}, this strategy pays {before}, with {sharpe}."
        if math.isfinite(evidence.break_even):
            cost = f"{evidence.break_even:.3g} {evidence.commission.each(tradable)}"
            text += f" It breaks even at a commission of {cost}."
        return text
    outcome = "loses money" if verdict == "loses" else "does no better than luck could"
    return f"{when}, this strategy {outcome}, with {sharpe}, even {before}."


def _listed(left_out: Sequence[str], evidence: Evidence) -> str:
    words = dict(_WORDS)
    if evidence.carry != "none":
        words["carry"] = f"the {evidence.carry_missing:.0%} of carry that is missing"
    *most, last = [words.get(name, name) for name in left_out]
    return f"{', '.join(most)} and {last}" if most else last


def tradability_of(run: RunRecord, unit: str, carry: pd.DataFrame | None) -> Tradability:
    if run.settings.contracts is not None:
        return Tradability(True)
    in_bp, given = "bp" in (unit, run.commissions.own_unit), run.settings.tradable
    return Tradability.of(given, run.market.prices, in_bp, carry_kind(carry), run.rolls)


def in_fractions(run: RunRecord, needed: float) -> str:
    """The caveat of a run that held fractions of listed contracts."""
    if run.lots is not None or math.isnan(needed):
        return ""
    return (
        "Positions are fractions of contracts. To hold whole ones, give lot=1 (--lot 1) and cash "
        f"of about {float(f'{needed:.2g}'):,.0f} or more."
    )
