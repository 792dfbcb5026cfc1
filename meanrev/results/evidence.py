"""The five tests that a profit must pass before the verdict says that it pays.

Each returns its doubt, or None. To add one, write such a function and list it in `TESTS`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from meanrev.arrays import Bools, Floats
from meanrev.measures.months import outstanding_days
from meanrev.measures.peers import lagging
from meanrev.panels.calendar import date_text
from meanrev.panels.panel import name_some
from meanrev.results.dealings import Dealings

_MOST_FROM_ONE_DAY = 0.5  # of the profit
_MOST_FROM_STEPS = 1 / 3
_LATER = 3  # bars, after which under a quarter of a profit from stale closes is left
_MOST_UNPAID = 0.05  # of what was traded
_NEAR_THE_FORWARD = 0.02  # in logs, beyond any carry
_OFTEN = 0.1
_USE_ADJUSTED = (
    "Dividends, splits, rolls and bad prints all look like reversion. Use adjusted prices, or give "
    "what a holder really earns on those days as carry= (--carry)."
)


class Doubt(NamedTuple):
    """`why` completes "Unproven: ...", and `where` names the assets and dates.

    `more` gives the figures and the remedy, in sentences.
    """

    why: str
    where: str
    more: str

    def __str__(self) -> str:
        return f"{self.why[0].upper()}{self.why[1:]}, {self.where}. {self.more}"


def rests_on_jumps(dealings: Dealings) -> Doubt | None:
    jumps = dealings.jumps > 0
    if not (rest := _no_edge_in(dealings, dealings.without(jumps))):
        return None
    return Doubt(
        "the profit rests on jumps",
        _where(dealings, dealings.jumps),
        f"A held leg jumps on {jumps.any(axis=1).mean():.0%} of the bars, and without those there "
        f"is {rest}. {_USE_ADJUSTED}",
    )


def rests_on_smaller_steps(dealings: Dealings) -> Doubt | None:
    """A dividend that is too small to be a jump still goes only one way, as noise does not."""
    residuals = dealings.residuals
    steps = residuals.one_way_steps() & (dealings.legs.held != 0)
    gains = residuals.gains(dealings.legs.held, steps)
    share = gains.sum() / dealings.returns.sum()
    if dealings.in_options or share < _MOST_FROM_STEPS:
        return None
    return Doubt(
        "the profit rests on small jumps that all go one way",
        _where(dealings, residuals.scores * steps),
        f"Those that stand out from the noise gave {share:.0%} of the profit. {_USE_ADJUSTED}",
    )


def rests_on_one_day(dealings: Dealings) -> Doubt | None:
    if dealings.in_options:
        return None
    days, when = outstanding_days(returns := dealings.returns, dealings.dates)
    share = returns[days].sum() / returns.sum()
    if share < _MOST_FROM_ONE_DAY and not _no_edge_in(dealings, returns * ~days):
        return None
    gains = np.maximum(dealings.legs.held * np.nan_to_num(dealings.legs.moves), 0) * days[:, None]
    return Doubt(
        "the profit rests on one day of the month",
        f"above all {when}, {_where(dealings, gains)}",
        f"The days that stand out are {days.mean():.0%} of the bars, and gave {share:.0%} of the "
        f"profit. {_USE_ADJUSTED}",
    )


def spreads_not_paid(dealings: Dealings) -> Doubt | None:
    if dealings.legs.unpaid.sum() <= _MOST_UNPAID * dealings.legs.traded.sum():
        return None
    share = dealings.legs.unpaid.sum() / dealings.legs.traded.sum()
    return Doubt(
        f"nobody trades options at the mid, and spreads were not paid in full on {share:.0%} of "
        "what was traded",
        _where(dealings, dealings.legs.unpaid, lag=1),
        "Leave spread_share (--spread-share) at 1, and give bids and asks for every day, or a "
        "spread= (--spread) for the days that have none.",
    )


def rests_on_unreal_prices(dealings: Dealings) -> Doubt | None:
    unreal, held = dealings.legs.unreal, dealings.legs.held
    if not (rest := _no_edge_in(dealings, dealings.without(unreal))):
        return None
    return Doubt(
        "the profit rests on prices that nobody quoted",
        _where(dealings, np.abs(held) * unreal),
        f"On {unreal.sum() / np.count_nonzero(held):.0%} of the bars of held legs, the "
        "price was stale, a model's, or changed by an adjustment that was inferred. Without those "
        f"there is {rest}. Give fresh quotes for those days, by strike if they are of options.",
    )


def rests_on_lagging_prices(dealings: Dealings) -> Doubt | None:
    """A close that is only old catches up within a bar or two, and true reversion takes longer."""
    held, moves = dealings.legs.held, np.nan_to_num(dealings.legs.moves)
    gain, later = (held * moves).sum(), (held[:-_LATER] * moves[_LATER:]).sum()
    if dealings.in_options or later > gain / 4 or not (late := lagging(moves)).any():
        return None
    return Doubt(
        "the profit rests on closes that lag behind the others",
        _where(dealings, np.maximum(held * dealings.residuals.values, 0) * late),
        f"Traded {_LATER} bars later still, the same positions keep {later / gain:z.0%} of their "
        "gain. A stale close is no price at which to trade. Use quotes of one moment.",
    )


def hedge_cannot_be_held(dealings: Dealings) -> Doubt | None:
    size, astray = np.abs(dealings.legs.held), dealings.legs.forward_gap > _NEAR_THE_FORWARD
    often = (size * astray).sum() > _OFTEN * size.sum()
    in_forwards = dealings.returns - dealings.legs.hedge_error.sum(axis=1)
    if not (often or _no_edge_in(dealings, in_forwards)):
        return None
    worst = dealings.legs.forward_gap * astray if often else np.abs(dealings.legs.hedge_error)
    return Doubt(
        "the hedge may not be one that can be held, since share prices keep disagreeing with the "
        "options' forwards",
        _where(dealings, worst),
        f"Hedged in those forwards, the Sharpe ratio is {dealings.sharpe(in_forwards):.2f}. Give "
        "the price of what the options deliver, such as an index's future, as underlying= "
        "(--underlying), taken at the time of their quotes.",
    )


# Those that know their cause come first, since the verdict leads with the first that fails.
TESTS: dict[str, Callable[[Dealings], Doubt | None]] = {
    "spreads": spreads_not_paid,
    "hedge": hedge_cannot_be_held,
    "prices": lambda x: rests_on_unreal_prices(x) or rests_on_lagging_prices(x),
    "jumps": lambda x: rests_on_jumps(x) or rests_on_smaller_steps(x),
    "day_of_month": rests_on_one_day,
}


def doubts_of(dealings: Dealings) -> dict[str, Doubt]:
    """By name, each test that this profit fails."""
    return {name: doubt for name, test in TESTS.items() if (doubt := test(dealings))}


def _no_edge_in(dealings: Dealings, returns: Floats) -> str:
    """What is left in these returns, in words, unless their interval is still above zero."""
    if np.array_equal(returns, dealings.returns):
        return ""
    low, high = dealings.interval(returns)
    if low > 0:
        return ""
    if np.isnan(sharpe := dealings.sharpe(returns)):
        return "nothing left"
    return f"a Sharpe ratio of {sharpe:.2f} (95%: {low:.2f} to {high:.2f})"


def _where(dealings: Dealings, sizes: Floats | Bools, lag: int = 0) -> str:
    """The assets and the dates on which these `(bars, assets)` sizes are largest."""
    by_asset, by_bar = sizes.sum(axis=0), sizes.sum(axis=1)
    assets, bars = (
        np.argsort(-x, kind="stable")[: np.count_nonzero(x)] for x in (by_asset, by_bar)
    )
    dates = dict.fromkeys(map(date_text, dealings.dates[np.maximum(bars[:4] - lag, 0)]))
    first = ", ".join(sorted(list(dates)[:3]))
    return f"in {name_some(dealings.assets[assets], 4)} (as on {first})"
