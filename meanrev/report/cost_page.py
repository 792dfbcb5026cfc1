"""The page for a commission sensitivity run of any strategy."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from meanrev.errors import SettingsError
from meanrev.report import phrases
from meanrev.report.figures.curves import plot_sharpe_vs_cost
from meanrev.report.figures.style import render
from meanrev.report.pages import render_page
from meanrev.results.provenance import versions


def render_cost_report(curve: pd.DataFrame, about: Mapping[str, Any]) -> str:
    """`curve` is from `SharpeVsCost.to_frame()` or `rerun_at_costs`."""
    if "break_even" not in curve.attrs:
        raise SettingsError("Pass the table of SharpeVsCost or rerun_at_costs as it was returned.")
    points: list[Any] = curve.reset_index().to_dict("records")
    header = ["Cost", "Sharpe", "Interval", "Chance", "Cost (bp)", "Return", "Drawdown", "Turnover"]
    return render_page(
        "costs",
        "commission sensitivity",
        bool(curve.attrs.get("simulated")),
        {"sharpe_vs_cost": render(lambda figure: plot_sharpe_vs_cost(curve, figure.subplots()))},
        about=about,
        notes=curve.attrs,
        ends=points[:1] + points[1:][-1:],
        step=phrases.slope_step(points[-1]["cost"]),
        rows=[header, *map(_row, points)],
        versions=versions(),
    )


def _row(point: phrases.Numbers) -> list[str]:
    return [
        f"{point['cost']:g}",
        phrases.sharpe_cell(point),
        phrases.sharpe_range(point),
        phrases.number(point["probabilistic_sharpe"], ".3f"),
        phrases.number(point["cost_bp"], ",.1f"),
        phrases.number(point["total_return"], ",.1%"),
        phrases.number(point["max_drawdown"], ".1%"),
        phrases.number(point["turnover"], ",.1f"),
    ]
