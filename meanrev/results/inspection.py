"""`BasketInspection`: one basket, fitted on a window and judged on the bars after it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from meanrev.baskets.moving import moving_means
from meanrev.baskets.reversion import half_life, half_life_about
from meanrev.books.pools import fill_gaps
from meanrev.drawing import style
from meanrev.drawing.basket import SIZE, draw_deviation, draw_legs, named_legs, two_axes
from meanrev.errors import SettingsError
from meanrev.measures.stationarity import adf_pvalue, crossings
from meanrev.panels.calendar import date_text
from meanrev.panels.panel import name_some
from meanrev.settings.catalogue import Settings
from meanrev.system.notebook import as_html
from meanrev.trading.book import Book

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEGS_NAMED = 6
_OF_A_MOVING_MEAN = (
    "The mean is a moving one, and even a random walk keeps crossing that, so the half-lives and "
    "crossings are no evidence that the basket reverts. The ADF test is of the value itself."
)
_UNITS = (
    "Half-lives are in bars. An ADF p-value under 0.05 is evidence that the basket reverts, if it "
    "is the only one that you tried."
)


class BasketInspection:
    """A look at one basket, as `inspect_basket` and `BacktestResult.inspect_basket` return it.

    The basket's mean and standard deviation come from the in-sample window alone, and its tests
    from the bars after it. A bar on which a leg has no price is NaN in each series.

    Attributes:
        weights: The weight of each leg.
        legs: The value of each leg by date, which is its weight times its price.
        value: The sum of the legs.
        deviation: The value less its in-sample mean, or less its moving mean under `mean_window`.
        z: The deviation over its in-sample standard deviation.
        in_sample: The number of bars in the window, which are the first.
        round_trips: The trades that `plot()` marks: the basket's rows of a backtest's
            `round_trips`, or else the z-score rule's signals, which have no fees or profit.
        simulated: Whether the prices were simulated.

    Example:
        >>> import meanrev
        >>> panel, _ = meanrev.feeds.simulate_panel(assets=4, days=400)
        >>> look = meanrev.inspect_basket(panel, {"SIM001": 1, "SIM002": -0.6})
        >>> round(float(look.z.iloc[: look.in_sample].std()), 6)
        1.0
        >>> look.plot().figure.savefig("basket.png")
    """

    def __init__(
        self,
        prices: pd.DataFrame,
        book: Book,
        place: int,
        settings: Settings,
        round_trips: pd.DataFrame,
        *,
        simulated: bool,
        notes: Sequence[str] = (),
    ) -> None:
        # `prices` has the book's assets, and starts with the window that the book was fitted on.
        columns, weights = book.legs(place)
        prices = prices.iloc[:, columns]
        self.weights: pd.Series[float] = pd.Series(
            weights, prices.columns, name="weight", copy=True
        )
        self.in_sample, self.round_trips = settings.in_sample, round_trips
        self.simulated, self._bands, self._notes = simulated, _bands(settings), notes
        self._mean, self._scale = float(book.mean[place]), float(book.spread[place])
        self._half_life = half_life(float(book.coefficient[place]))
        self.legs: pd.DataFrame = prices * weights
        self.value: pd.Series[float] = self.legs.sum(axis=1, skipna=False).rename("value")
        self._mean_window = settings.mean_window
        means = np.full(len(prices), self._mean)
        if settings.mean_window:
            means = moving_means(fill_gaps(prices.to_numpy()) @ weights, settings.mean_window)
            self._mean, self._notes = float(means[-1]), [*notes, _OF_A_MOVING_MEAN]
        self.deviation: pd.Series[float] = (self.value - means).rename("deviation")
        self.z: pd.Series[float] = (self.deviation / self._scale).rename("z")

    def summary(self) -> dict[str, Any]:
        """The basket's tests, in sample and out of it.

        Returns:
            A new dict of built-in types. `half_life` and `half_life_out_of_sample` are the bars in
            which a deviation from the in-sample mean halves, and are infinite if it never does.
            `crossings` and `crossings_out_of_sample` count the crossings of that mean.
            Under `mean_window` those are about the moving mean, and `mean` is its last value.
            `adf_pvalue_out_of_sample` is that of statsmodels' `adfuller`, at its defaults, on the
            bars after the window. It is NaN with fewer than 100 of those, and `notes` says why.
            There is no such test in sample, where a fitted basket was chosen to pass it.
        """
        dates, deviation, split = self.z.index, self.deviation.to_numpy(), self.in_sample
        return {
            "weights": self.weights.to_dict(),
            "simulated": self.simulated,
            "start": date_text(dates[0]),
            "fitted_on": date_text(dates[split - 1]),
            "end": date_text(dates[-1]),
            "bars": split,
            "bars_out_of_sample": len(dates) - split,
            "mean": self._mean,
            "standard_deviation": self._scale,
            "last_z": float(self.z.iloc[-1]),
            "half_life": self._half_life,
            "half_life_out_of_sample": self._later_half_life,
            "crossings": crossings(deviation[:split]),
            "crossings_out_of_sample": crossings(deviation[split:]),
            "adf_pvalue_out_of_sample": self._adf[0],
            "round_trips": len(self.round_trips),
            "notes": [*self._notes, *self._own_notes()],
        }

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "Axes":
        """Draw the legs by value, and under them the deviation with its bands and its trades.

        Args:
            ax: Two matplotlib Axes, or one for the deviation alone. By default, those of a new
                pyplot figure.

        Returns:
            The Axes of the deviation.

        Raises:
            SettingsError: If there are more than two Axes.
        """
        axes = list(two_axes() if ax is None else np.ravel(np.array(ax, dtype=object)))
        if len(axes) not in (1, 2):
            raise SettingsError(f"ax must be one Axes or two, not {len(axes)}.")
        *above, below = axes
        for one in above:
            draw_legs(self.legs, self.weights, self.in_sample, self.simulated, one)
        title, labelled = self._caption(), self.simulated and not above
        draw_deviation(
            self.z, self.in_sample, self._bands, self.round_trips, title, labelled, below
        )
        return below

    def __repr__(self) -> str:
        numbers = self.summary()
        lines = [self._title(), self._table(numbers).to_string(), _UNITS, *numbers["notes"]]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        numbers = self.summary()
        return as_html(self._title(), self._table(numbers), " ".join([_UNITS, *numbers["notes"]]))

    @property
    def _later_half_life(self) -> float:
        """The first step out of sample starts from the window's last bar."""
        return half_life_about(self.deviation.to_numpy()[self.in_sample - 1 :], 0.0)

    @cached_property
    def _adf(self) -> tuple[float, str]:
        return adf_pvalue(self.value.to_numpy()[self.in_sample :])

    def _own_notes(self) -> Iterator[str]:
        if why_not := self._adf[1]:
            yield f"There is no ADF test after the window: {why_not}."
        if math.isinf(self._half_life):
            yield "The basket does not revert in sample, so a backtest would not trade it."
        if gaps := int(self.value.iloc[self.in_sample :].isna().sum()):
            gappy = self.legs.columns[self.legs.iloc[self.in_sample :].isna().any()]
            yield (
                f"The tests leave out {gaps:,} of the bars after the window, for gaps in "
                f"{name_some(gappy)}."
            )

    def _caption(self) -> str:
        if bars := self._mean_window:  # whose half-lives would mislead without their caveat
            return f"The basket less its {bars}-bar mean, which even a random walk keeps crossing"
        inside, after = _bars(self._half_life), _bars(self._later_half_life)
        return f"The basket, whose half-life in bars is {inside} in sample and {after} after"

    def _title(self) -> str:
        legs = name_some((f"{x:+.4g} {name}" for name, x in self.weights.items()), _MOST_LEGS_NAMED)
        return f"Basket of {legs}{' (on simulated data)' * self.simulated}"

    def _table(self, numbers: Mapping[str, Any]) -> pd.DataFrame:
        def both(name: str) -> tuple[Any, Any]:
            return numbers[name], numbers[f"{name}_out_of_sample"]

        rows = {
            "up to": [numbers["fitted_on"], numbers["end"]],
            "bars": [f"{x:,}" for x in both("bars")],
            "half-life": [_bars(x) for x in both("half_life")],
            "crossings": [f"{x:,}" for x in both("crossings")],
            "ADF p-value": ["", _pvalue(numbers["adf_pvalue_out_of_sample"])],
            "round trips": ["", f"{numbers['round_trips']:,}"],
        }
        return pd.DataFrame(list(rows.values()), list(rows), ["in sample", "out of sample"])


def picture_of(look: BasketInspection) -> bytes:
    """Its `plot()` as a PNG, for a file or a page."""
    return style.render(lambda figure: look.plot(two_axes(figure)), SIZE)


def picture_table(look: BasketInspection) -> pd.DataFrame:
    """What `draw_saved` needs: `z`, and the values of the few legs that a picture names."""
    legs = named_legs(look.legs, look.in_sample).tolist()
    table = look.legs[legs].set_axis([f"leg_{i}" for i in range(len(legs))], axis=1)
    table = table.assign(z=look.z)
    table.attrs = {"legs": legs, "in_sample": look.in_sample}
    table.attrs |= {"bands": look._bands, "title": look._caption()}
    return table


def _bands(settings: Settings) -> dict[str, float]:
    """The rule's thresholds by label, or else a guide for the eye."""
    if not settings.holds_trades:
        return {"\N{PLUS-MINUS SIGN}2, for scale": 2.0}
    levels = {"entry": settings.z_entry, "exit": settings.z_exit, "stop": settings.z_stop}
    return {f"{name} at \N{PLUS-MINUS SIGN}{x:g}": x for name, x in levels.items() if x}


def _bars(count: float) -> str:
    if math.isnan(count):
        return "unknown"
    return "infinite" if math.isinf(count) else f"{count:,.1f}"


def _pvalue(pvalue: float) -> str:
    return "n/a" if math.isnan(pvalue) else "under 0.001" if pvalue < 0.001 else f"{pvalue:.3f}"
