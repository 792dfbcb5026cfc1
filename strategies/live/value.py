"""A live broker's value, held against the one that its fills, prices and cash explain."""

from collections import deque

from meanrev.strategies.live.blotter import LATE_BARS
from meanrev.strategies.live.guard import OrderGuard

_JUMP = 0.05  # of wealth in one bar: more than marks, fees and dividends come to
_FIRST_JUMP = 0.5  # before any trade, when history's prices are not those of the broker's value
_APART = 2.0  # times the explained value, which no holding outside the universe accounts for
_REMEDY = "Look for positions outside the universe, a wrong multiplier or a faulty report."


class ValueWatch:
    """Decides when the broker's value is believed, and how much of it orders are sized on.

    Attributes:
        doubted: The part of the latest value that nothing explains, until it has lasted.
    """

    def __init__(self, guard: OrderGuard) -> None:
        self._guard = guard
        self.doubted, self._doubted_for = 0.0, 0
        self._windfall = 0.0  # unexplained jumps that lasted
        self._creep = 0.0  # smaller steps that the cash did not share, until they add up to a jump
        self._new_money: deque[float] = deque(maxlen=LATE_BARS)

    @property
    def withheld(self) -> float:
        """Money that is in the equity, and that no order is sized on."""
        return max(self._windfall, 0.0) + max(sum(self._new_money), 0.0)

    def review(
        self, value: float, explained: float, paid: float, in_cash: float, traded: bool, day: str
    ) -> float:
        """The value to believe on this bar.

        `explained` includes what was `paid` in. `in_cash` is any other change in the cash that no
        fill explains, as from interest and dividends.
        """
        # A wrong cash and value together look like a deposit, so a large one must stand a while.
        self._new_money.append(paid if abs(paid) > _JUMP * (explained - paid) else 0.0)
        jump = value - explained
        if not abs(jump) > (_JUMP if traded else _FIRST_JUMP) * explained:
            self.doubted, self._doubted_for = 0.0, 0
            if traded and abs(jump - in_cash) > abs(jump) / 2:
                self._add_creep(jump, explained, day)
            return value
        seen = f"On {day} the broker's value is {value:.2f}, and the fills and prices explain "
        seen += f"{explained:.2f}."
        if self._doubted_for < LATE_BARS:
            self.doubted, self._doubted_for = jump, self._doubted_for + 1
            if traded:
                self._guard.warn(
                    "jump",
                    f"{seen} No order is sized on the difference. If it lasts {LATE_BARS} more "
                    f"bars, it counts as a return. {_REMEDY}",
                )
            return explained
        if traded and not explained / _APART < value < explained * _APART:
            self._guard.stop(
                f"{seen} That has lasted {LATE_BARS + 1} bars, so nothing more is sent. Nothing "
                f"was closed or cancelled. {_REMEDY} A new run takes the value that it is told."
            )
        self.doubted, self._doubted_for = 0.0, 0
        self._windfall += jump * traded
        return value

    def _add_creep(self, step: float, explained: float, day: str) -> None:
        self._creep += step
        if abs(self._creep) > _JUMP * (explained - self.withheld):
            self._guard.warn(
                "creep",
                f"By {day} the broker's value has drifted {self._creep:+.2f} from what the fills, "
                "prices and cash explain. That counts as a return, but no order is sized on such a "
                f"gain. {_REMEDY}",
            )
            self._windfall, self._creep = self._windfall + self._creep, 0.0
