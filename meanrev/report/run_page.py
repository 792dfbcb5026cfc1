"""report.html: one file that needs no network."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import pandas as pd

from meanrev.panels.calendar import date_text
from meanrev.report import phrases, run_rows
from meanrev.report.cost_page import render_cost_report
from meanrev.report.figures.timelines import LARGE_BOOK
from meanrev.report.gallery import gallery
from meanrev.report.pages import render_page
from meanrev.report.sources import Source, backtests_of, lead_of, summary_of, tracks_of
from meanrev.report.sweep_page import render_sweep_report, sweep_figures
from meanrev.study.result import StudyResult
from meanrev.sweep.result import SweepResult
from meanrev.system.files import write_atomically


@runtime_checkable
class CostAnalyzer(Protocol):
    """`SharpeVsCost`, as a report sees it."""

    _about: dict[str, Any]

    def to_frame(self) -> pd.DataFrame: ...


def write_report(
    source: Source | SweepResult | CostAnalyzer | pd.DataFrame, path: str | os.PathLike[str]
) -> Path:
    """Write the HTML report of a backtest, of several on the same data, of a study or a sweep.

    A `SharpeVsCost` of any strategy, or the table of `rerun_at_costs`, gives a page on its curve.
    """
    if isinstance(source, SweepResult):
        page = render_sweep_report(source, source.summary(), sweep_figures(source))
        return write_atomically(path, page)
    if isinstance(source, CostAnalyzer):
        return write_atomically(path, render_cost_report(source.to_frame(), source._about))
    if isinstance(source, pd.DataFrame):
        return write_atomically(path, render_cost_report(source, {}))
    return write_atomically(path, render_report(source, summary_of(source), gallery(source)))


def render_report(source: Source, summary: Mapping[str, Any], figures: Mapping[str, bytes]) -> str:
    results = summary["results"]
    tracks = tracks_of(source)
    return render_page(
        "run",
        summary["kind"],
        summary["data"]["simulated"],
        figures,
        summary=summary,
        lead=results[lead_of(source)],
        run_rows=run_rows,
        backtests=[]
        if isinstance(source, StudyResult)
        else list(zip(tracks.items(), results, strict=True)),
        weights={label: _weight_rows(track.refits) for label, track in tracks.items()},
        failures=_study_failures(source) if isinstance(source, StudyResult) else _failures(tracks),
        stale_closes=[] if isinstance(source, StudyResult) else _stale_closes(source),
        frontier=_frontier_rows(source) if isinstance(source, StudyResult) else [],
        settings=_setting_rows(summary),
    )


def _weight_rows(refits: pd.DataFrame) -> phrases.Rows:
    """Every refit's baskets; of a large book, the last refit's."""
    shown = refits[refits["status"] == "ok"]
    if shown["date"].value_counts().max() > LARGE_BOOK:
        shown = shown[shown["date"] == shown["date"].max()]
    rows = [
        [
            date_text(row["date"]),
            phrases.legs(row["weights"]),
            phrases.number(row["variance"]),
            phrases.number(row["half_life"], ".1f"),
            phrases.number(row["half_life_out_of_sample"], ".1f"),
        ]
        for row in shown.to_dict("records")
    ]
    return [["Date", "Weights", "Variance (medians)", "Half-life (bars)", "Out of sample"], *rows]


def _failures(tracks: Mapping[str, Any]) -> phrases.Rows:
    rows = [
        [date_text(row["date"]), label, row["status"], row["reason"]]
        for label, track in tracks.items()
        for row in track.refits[track.refits["reason"] != ""].to_dict("records")
    ]
    return [["Date", "Criterion", "Status", "Reason"], *rows]


def _study_failures(study: StudyResult) -> phrases.Rows:
    failed = study.baskets[study.baskets["status"] == "failed"]
    groups = failed.groupby(["date", "criterion"])["reason"].agg(["size", "first"]).reset_index()
    rows = [
        [date_text(row["date"]), row["criterion"], str(row["size"]), row["first"]]
        for row in groups.to_dict("records")
    ]
    return [["Date", "Criterion", "Baskets", "First reason"], *rows]


def _stale_closes(source: Any) -> phrases.Rows:
    rows = [
        [
            date_text(row["date"]),
            result.criterion,
            row["asset"],
            f"{row['contracts']:,.1f}",
            f"{row['price']:g}",
        ]
        for result in backtests_of(source)
        for row in result.stale_closes.to_dict("records")
    ]
    return [["Date", "Criterion", "Asset", "Contracts", "Last price"], *rows]


def _frontier_rows(study: StudyResult) -> phrases.Rows:
    step = phrases.slope_step(study._plan.costs[-1])
    records: list[Any] = study.frontier.to_dict("records")
    rows = [
        [
            row["criterion"],
            *(phrases.number(row[name], "g") for name in ("min_variance", "sparsity")),
            *(phrases.number(x) for x in (row["intercept"], row["slope"] * step)),
            phrases.break_even(row),
        ]
        for row in (phrases.leading(one) for one in records)
    ]
    header = ["Criterion", "Floor", "Sparsity", "Intercept", f"Slope per {step:g}", "Break-even"]
    return [header, *rows]


def _setting_rows(summary: Mapping[str, Any]) -> phrases.Rows:
    first = summary["results"][0]
    shown = dict(summary["settings"])
    extras = (
        "periods_per_year",
        "commission",
        "commission_by_asset",
        "min_fee",
        "spread",
        "cash",
        "seed",
    )
    shown |= {name: first[name] for name in extras if first.get(name, {}) != {}}
    rows = [
        [name, ", ".join(map(str, x)) if isinstance(x, list | tuple) else str(x)]
        for name, x in shown.items()
    ]
    return [["Setting", "Value"], *rows]
