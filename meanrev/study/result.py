"""The result of a study."""

from collections.abc import Mapping
from copy import deepcopy
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from meanrev.drawing.curves import draw_curves
from meanrev.results.lead import Lead
from meanrev.results.result import (
    MissingTableError,
    Origin,
    Result,
    Table,
    distinct_labels,
    sharpe_and_cost_units,
    table,
)
from meanrev.results.saved.csv_files import TableWriter
from meanrev.study.close_up import CloseUp
from meanrev.study.outcome import Outcome
from meanrev.study.plan import Variant

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CLOSE_UP = "_close_up_"  # before the name of each of its tables, when saved


class Headline(Result):
    """One criterion at its headline setting, in the shape of a backtest.

    The series average every pool at the chosen commission. `refits` holds each window's best pool.
    """

    kind = "study"
    returns = Table["pd.Series[float]"](column_of="pooled")
    leverage = Table["pd.Series[float]"](column_of="pooled")
    turnover = Table["pd.Series[float]"](column_of="pooled")
    curve: pd.DataFrame
    refits: pd.DataFrame

    def __init__(self, criterion: str, simulated: bool, tables: Mapping[str, Any]) -> None:
        self.criterion, self.simulated = criterion, simulated
        vars(self).update(tables)

    @classmethod
    def from_saved(
        cls, origin: Origin, tables: Mapping[str, Any], own: Mapping[str, Any], fits: pd.DataFrame
    ) -> Self:
        """`own` is its part of the summary, and `fits` the study's baskets."""
        headline, best = cls._loaded(origin, tables), fits[fits["pool"] == 0]
        for name in Variant._fields:
            best = best[best[name].isna() if pd.isna(own[name]) else best[name] == own[name]]
        headline.criterion, headline.refits = own["criterion"], best
        headline.curve = pd.DataFrame(own["curve"]).set_index("cost")
        headline.curve.attrs["cost_unit"] = own["cost_unit"]
        return headline

    def __repr__(self) -> str:
        return "\n".join([self._heading(), self._units(), self.curve.to_string()])

    def _title(self) -> str:
        return f"The headline setting of {self.criterion}"

    def _preview(self) -> pd.DataFrame:
        return self.curve

    def _units(self) -> str:
        return sharpe_and_cost_units(self.curve.attrs["cost_unit"])

    def _lead(self) -> Lead:
        return Lead()


class StudyResult(Result):
    """What `run_study` returns, and what `load_results` gives for a saved study.

    Go by `pooled_sharpe`: that of the pools' mean return, window after window. `sharpe` is the
    paper's mean over episodes, which is biased upward. A ruined episode is in both. One that failed
    or never traded is counted. Sharpe ratios are annualised, and costs are for each contract.

    Attributes:
        commission: The cost at which the summary's headline numbers are measured.
        settings: The grid and the other settings, by name.

    Example:
        >>> from meanrev import run_study
        >>> from meanrev.feeds import simulate_panel
        >>> panel, sectors = simulate_panel(assets=12, days=420)
        >>> study = run_study(panel, sectors, windows=2, pools=1, criteria=["pca"], jobs=1)
        >>> study.baskets["window"].tolist()
        [0, 1]
        >>> study.frontier["criterion"].tolist()
        ['pca']
    """

    kind = "study"
    baskets = Table[pd.DataFrame]()
    """A row for each window, pool and setting: its weights and diagnostics, or why it failed."""
    episodes = Table[pd.DataFrame]()
    """A row for each basket and cost, with what it earned out of sample."""
    curves = Table[pd.DataFrame]()
    """A row for each setting and cost: `pooled_sharpe`, and the means over its episodes."""
    frontier = Table[pd.DataFrame]()
    """A row for each setting: its curve's intercept, slope and break-even cost."""

    _saved_close_up: dict[str, Any]

    def __init__(self, outcome: Outcome) -> None:
        self._outcome, self.simulated = outcome, outcome.simulated
        self.commission, self.settings = outcome.commission, outcome.settings
        self.baskets, self.episodes = outcome.baskets, outcome.episodes
        self.curves, self.frontier = outcome.curves, outcome.frontier

    @table(own_file=False)
    def _fullest_series(self) -> "pd.Series[float]":
        """The asset that the report draws."""
        return self._outcome.fullest_series()

    def summary(self) -> dict[str, Any]:
        """The content of summary.json.

        Returns:
            A dict of built-in types: the data's description, the settings, counts of how episodes
            ended, and under `results` each criterion's numbers at the commission. They are those
            of the setting nearest the defaults, and not of the luckiest.
        """
        if self._origin:
            return deepcopy({name: x for name, x in self.saved.items() if name != "files"})
        return self._outcome.summary()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each criterion's pooled Sharpe ratio against cost, with its 95% band.

        It is the figure of `plot_sharpe_vs_cost`. Each criterion is at its setting nearest the
        defaults, and the paper's measure is dotted.

        Args:
            ax: The matplotlib Axes to draw on. By default, those of a new pyplot figure.

        Returns:
            The Axes.

        Example:
            >>> from meanrev import run_study
            >>> from meanrev.feeds import simulate_panel
            >>> panel, sectors = simulate_panel(assets=12, days=420)
            >>> study = run_study(panel, sectors, windows=2, pools=1, criteria=["pca"], jobs=1)
            >>> study.plot().figure.savefig("study.png")
        """
        curves = [(label, one.criterion, one.curve) for label, one in headlines_of(self).items()]
        return draw_curves(curves, self.simulated, ax)

    def close_up(self, window: int | None = None, pool: int = 0) -> CloseUp:
        """One episode, bar by bar, for PCA, sparse PCA and crossing.

        Args:
            window: The window's number, from 0. By default, the first that has this pool.
            pool: The pool's rank in that window, where 0 is the best.

        Returns:
            The pool's `prices`, and by criterion the `weights`, the basket's value `in_sample` and
            `out_of_sample`, its `position`, `cumulative_cost`, `wealth`, `mean` and `sharpe`.

        Raises:
            SettingsError: If the study has no such pool.
            DataError: If a loaded study is asked for any but the default episode, which is the
                only one saved.
        """
        if not self._origin:
            return self._outcome.close_up(window, pool)
        if not self._saved_close_up:
            raise MissingTableError(
                f"{self.folder} has no close-up: the study had no pool, or the version of meanrev "
                "that wrote it did not save one. Run the study again, and plot its result."
            )
        first = self.baskets["window"][self.baskets["score"].notna()].iloc[0]
        if pool != 0 or window not in (None, first):
            raise MissingTableError(
                f"{self.folder} has the close-up of window {first}, pool 0 alone, since any other "
                "needs the prices. Run the study again, and plot its result."
            )
        return CloseUp(**deepcopy(self._saved_close_up))

    @cached_property
    def _headlines(self) -> list[Headline]:
        return [Headline(x, self.simulated, own) for x, own in self._outcome.headline_tables()]

    def _title(self) -> str:
        counts = self.episodes["status"].value_counts()
        outcomes = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        return f"Study{' on simulated data' * self.simulated}; episodes: {outcomes}"

    def _preview(self) -> pd.DataFrame:
        table = pd.DataFrame(self.summary()["results"]).set_index("criterion")
        pooled = "pooled_" * ("pooled_sharpe" in table)  # which the first release lacked
        shown = [f"{pooled}{x}" for x in ("sharpe", "sharpe_low", "sharpe_high", "break_even")]
        return table.filter([*Variant._fields, *shown])

    def _units(self) -> str:
        return (
            f"{self._headlines[0]._units()} Each criterion is at its setting nearest the defaults, "
            f"and a commission of {self.commission:g}. Low to high is the 95% interval."
        )

    def _whole_summary(self) -> dict[str, Any]:
        return self.summary()

    def _write(self, writer: TableWriter, label: str = "", several: bool = False) -> None:
        super()._write(writer)
        for own, headline in headlines_of(self).items():
            headline._write(writer, own, several=True)
        if has_close_up(self):
            for name, part in vars(self.close_up()).items():
                writer.add(_CLOSE_UP + name, part, own_file=False)


def loaded_study(origin: Origin, tables: Mapping[str, Mapping[str, Any]]) -> StudyResult:
    """`tables` are by criterion's label, and the study's own are under the empty one."""
    study, results = StudyResult._loaded(origin, tables[""]), origin.saved["results"]
    study.commission, study.settings = results[0]["commission"], deepcopy(origin.saved["settings"])
    study._saved_close_up = {
        name.removeprefix(_CLOSE_UP): x
        for name, x in tables[""].items()
        if name.startswith(_CLOSE_UP)
    }
    labels = distinct_labels([one["criterion"] for one in results])
    study._headlines = [
        Headline.from_saved(origin, tables.get(label, {}), own, study.baskets)
        for label, own in zip(labels, results, strict=True)
    ]
    return study


def headlines_of(study: StudyResult) -> dict[str, Headline]:
    """Each criterion at its headline setting, by its label."""
    labels = distinct_labels([one.criterion for one in study._headlines])
    return dict(zip(labels, study._headlines, strict=True))


def has_close_up(study: StudyResult) -> bool:
    if study._origin:
        return bool(study._saved_close_up)
    return bool(study.baskets["score"].notna().any())
