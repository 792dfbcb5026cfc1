"""The account and what it pays to trade, declared once for a backtest, a study and a sweep."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from meanrev.settings.catalogue import SHARE_PRESETS, Settings, StudyGrid
from meanrev.settings.declaration import (
    CASH,
    COST,
    COSTS,
    Choice,
    Declared,
    OrNone,
    refuse_unknown,
    setting,
)
from meanrev.settings.parts import ByAsset, ByAssetOrDate

COST_UNIT = Choice(("contract", "bp", "option"))
# These need an account of some size, which a study's episodes do not have.
NOT_IN_A_STUDY = ("cash", "min_fee")
# Of the presets for shares, in basis points.
SHARE_COMMISSION = 2.0
SHARE_COSTS = (0.0, 1.0, 2.0, 3.0, 5.0, 10.0, 15.0, 20.0)


def asks_for_shares(options: Mapping[str, Any]) -> bool:
    """Whether these arguments name a preset for shares, outright or in a sweep's `grid`.

    All of a sweep's rows have one panel and one set of costs, so one such preset decides for all.
    """
    grid = options.get("grid")
    swept = grid.get("preset") if isinstance(grid, Mapping) else None
    listed = swept if isinstance(swept, Iterable) and not isinstance(swept, str) else [swept]
    return any(isinstance(x, str) and x in SHARE_PRESETS for x in (options.get("preset"), *listed))


def reads_adjusted_closes(options: Mapping[str, Any]) -> bool:
    """A preset for shares does, but not beside a carry, whose dividends would count twice."""
    carried = options.get("carry") is not None or "carry" in options.get("grid", ())
    return asks_for_shares(options) and not carried


@dataclass(frozen=True, kw_only=True)
class Frictions(Declared):
    """What a user's own Cerebro would take from its broker. None of it changes a signal."""

    commission: Any = setting(
        None,
        OrNone(ByAsset(COST)),
        'the fee on each contract, or a mapping from asset to fee with "*" for the rest; by '
        "default 0.0009, or 0.09 on percent points, or 10 in basis points",
    )
    costs: tuple[float, ...] | None = setting(
        None, OrNone(COSTS), "the commissions at which to find Sharpe; by default the paper's eight"
    )
    cash: float = setting(100_000, CASH, "starting wealth")
    unit: str = setting(
        "contract", COST_UNIT, "what the commission and costs are: per contract, or basis points"
    )
    min_fee: float = setting(0, COST, "the minimum commission of an order")
    spread: Any = setting(
        None,
        OrNone(ByAssetOrDate(COST)),
        "half of ask less bid, paid on each contract on top of every cost: a number, a mapping or "
        "a panel",
    )

    def others(self) -> dict[str, Any]:
        """Those that were given and that the commission schedule has no field for, by name.

        They reach every cost as `Fees.others`, and are part of a summary and a sweep's fingerprint.
        """
        placed = ("commission", "costs", "cash", "unit", "min_fee", "spread")
        return {name: x for name, x in self.changed().items() if name not in placed}

    @classmethod
    def taken_from(
        cls, options: Mapping[str, Any], shares: bool = False
    ) -> tuple[Self, dict[str, Any]]:
        """The frictions among these keyword arguments, and the other arguments.

        With `shares`, those of the presets for shares fill in for any that are not given.
        """
        refuse_unknown(options, cls.defaults() | Settings.defaults() | StudyGrid.defaults())
        own = {name: x for name, x in options.items() if name in cls.defaults()}
        frictions = cls(**({"unit": "bp"} | own if shares else own))
        if shares and frictions.unit == "bp":  # in any other unit, those numbers would be money
            fee = SHARE_COMMISSION if frictions.commission is None else frictions.commission
            fee = {"*": SHARE_COMMISSION} | fee if isinstance(fee, dict) else fee
            frictions = replace(frictions, commission=fee, costs=frictions.costs or SHARE_COSTS)
        return frictions, {name: x for name, x in options.items() if name not in own}
