"""A sweep's report and files."""

from collections.abc import Mapping
from typing import Any

from meanrev.measures.selection import NOBODY
from meanrev.panels.calendar import date_text
from meanrev.report import phrases, sweep_rows
from meanrev.report.figures.style import render
from meanrev.report.figures.sweep import draw_walk, plot_heat_map
from meanrev.report.heat_map import heats_of, value_text
from meanrev.report.pages import render_page
from meanrev.sweep.result import SweepResult

_ACCOUNT = ("commission_by_asset", "min_fee", "spread", "cash", "periods_per_year")
_WALK = ("choose_after", "choose_every", "seed")


def sweep_files(sweep: SweepResult, summary: Mapping[str, Any]) -> dict[str, bytes | str]:
    """Its figures and its report, by name."""
    figures = sweep_figures(sweep)
    heat_map = render(lambda figure: plot_heat_map(sweep, ax=figure.subplots()))
    return {
        **{f"{name}.png": png for name, png in figures.items()},
        "heat_map.png": heat_map,
        "report.html": render_sweep_report(sweep, summary, figures),
    }


def sweep_figures(sweep: SweepResult) -> dict[str, bytes]:
    """Those of the report. Its heat maps are tables, which stay readable on a phone."""
    if len(sweep.walk_forward_returns) < 2:
        return {}
    return {"walk_forward": render(lambda figure: draw_walk(sweep, figure.subplots()), (7.0, 3.6))}


def render_sweep_report(
    sweep: SweepResult, summary: Mapping[str, Any], figures: Mapping[str, bytes]
) -> str:
    shown = {name: ", ".join(map(value_text, values)) for name, values in sweep.grid.items()}
    shown |= summary["settings"] | {
        x: summary[x] for x in _ACCOUNT + _WALK if summary.get(x, {}) != {}
    }
    return render_page(
        "sweep",
        "sweep",
        sweep.simulated,
        figures,
        summary=summary,
        sweep_rows=sweep_rows,
        lead=sweep_rows.lead_of(summary),
        heats=heats_of(sweep),
        switches=_switch_rows(sweep),
        failures=_failure_rows(sweep),
        settings=[["Setting", "Value"], *([name, value_text(x)] for name, x in shown.items())],
    )


def _switch_rows(sweep: SweepResult) -> phrases.Rows:
    labels = sweep.table.drop_duplicates("combination").to_dict("records")
    choices = sweep.choices[sweep.choices["switched"] & (sweep.choices["cost"] == sweep.commission)]
    records: list[Any] = choices.to_dict("records")
    rows = [
        [
            date_text(row["date"]),
            sweep_rows.setting_text(
                None if row["combination"] == NOBODY else labels[row["combination"]],
                sweep.grid,
            ),
            phrases.number(row["past_sharpe"]),
            f"{row['switch_cost']:.3%}",
        ]
        for row in records
    ]
    return [["Date", "To", "Its Sharpe so far", "Paid, of wealth"], *rows]


def _failure_rows(sweep: SweepResult) -> phrases.Rows:
    """Each thing that went wrong, with the settings that all the rows which it struck share."""
    table, rows = sweep.table, []
    some = (
        table["failed_refits"].astype(str)
        + " of "
        + table["refits"].astype(str)
        + " refits failed."
    )
    table = table.assign(reason=table["reason"].where(table["reason"] != "", some))
    troubled = table[(table["status"] != "ok") | (table["failed_refits"] > 0)]
    for _, group in troubled.groupby(["status", "reason"]):
        first: Any = group.iloc[0].to_dict()
        axes = [*sweep.grid, "cost"]
        shared = [name for name in axes if group[name].nunique(dropna=False) == 1]
        where = sweep_rows.setting_text(first, shared) or "several"
        rows.append([first["status"], f"{len(group):,}", where, first["reason"]])
    return [["Status", "Rows", "Where", "Reason"], *rows]
