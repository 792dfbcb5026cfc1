"""Each kind of result's report.html, which needs no network, and the figures that it holds."""

import base64
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import pandas as pd

from meanrev.drawing.capacity import draw_capacity
from meanrev.drawing.style import SIZE, render
from meanrev.errors import SettingsError
from meanrev.report import listed_rows, phrases, run_rows, sweep_rows, units
from meanrev.report.figures import curves, episode, timelines
from meanrev.report.figures.sweep import draw_walk, plot_heat_map
from meanrev.results.comparison import Backtests
from meanrev.results.lead import Lead, leading_place
from meanrev.results.participation import LARGE
from meanrev.results.provenance import versions
from meanrev.results.result import MissingTableError, table_or_none
from meanrev.settings.catalogue import SDP_CRITERIA
from meanrev.study.result import StudyResult, has_close_up
from meanrev.sweep.heat_map import heats_of
from meanrev.sweep.result import SweepResult

if TYPE_CHECKING:
    import jinja2

Size = tuple[float, float]  # in inches

_MOST_ROWS = 500
_SMALL, _TALL = (6.2, 3.3), (7.0, 5.6)
_SAVED_FIGURES = ("sharpe_vs_cost", "ladder", "capacity", "series", "close_up", "frontier_")
# What the first release's backtests did not measure, and the only way in which they traded.
_UNMEASURED = dict.fromkeys(
    (
        *("points_per_unit", "best_days_share", "sharpe_without_best_days", "missing_carry"),
        *("mean_leverage", "mean_net_exposure", "shortfalls"),
    ),
    math.nan,
) | {"execution": "close"}


def report_files(
    result: Backtests | StudyResult | SweepResult, summary: Mapping[str, Any]
) -> dict[str, bytes | str]:
    """report.html, and the figures that are saved beside it, by file name."""
    if isinstance(result, SweepResult):
        return _sweep_files(result, summary)
    lead = leading_place(summary["results"])
    figures = {}
    for name, plot, size in _plots(result, summary, lead):
        with suppress(MissingTableError):  # the page says which figures an older folder lacks
            figures[name] = _figure(plot, size)
    if isinstance(result, StudyResult) and has_close_up(result):
        figures["close_up"] = render(
            lambda figure: episode.plot_close_up(result, axes=episode.close_up_axes(figure)),
            episode.CLOSE_UP_SIZE,
        )
    saved = {f"{name}.png": png for name, png in figures.items() if name.startswith(_SAVED_FIGURES)}
    return {**saved, "report.html": _run_page(result, summary, lead, figures)}


def _plots(
    result: Backtests | StudyResult, summary: Mapping[str, Any], lead: int
) -> Iterator[tuple[str, Callable[..., Any], Size]]:
    """Each figure that has one Axes, and its name."""
    yield "sharpe_vs_cost", partial(curves.plot_sharpe_vs_cost, result), SIZE
    yield "equity", partial(timelines.plot_equity, result), _SMALL
    yield "drawdown", partial(timelines.plot_drawdown, result), _SMALL
    yield "leverage", partial(timelines.plot_leverage, result), _SMALL
    yield "turnover", partial(timelines.plot_turnover, result), _SMALL
    for label, track in timelines.tracks_of(result).items():
        yield f"weights_{label}", partial(timelines.draw_weights, label, track), _TALL
    if isinstance(result, Backtests):
        yield "ladder", partial(curves.plot_ladder, result[lead]), SIZE
        if (capacity := _drawable(table_or_none(result[lead], "capacity"))) is not None:
            yield "capacity", partial(draw_capacity, capacity, LARGE), SIZE
        return
    if (series := table_or_none(result, "_fullest_series")) is not None:
        volatility = summary["data"]["implied_vol"]
        yield "series", partial(episode.draw_series, series, volatility), (7.0, 3.0)
    criteria = result.settings["criteria"]
    for name in [name for name in criteria if name in SDP_CRITERIA] or criteria[:1]:
        file_name = re.sub(r"\W", "_", f"frontier_{name}")  # a user's function has any name
        yield file_name, partial(curves.plot_frontier, result, name), SIZE


def _run_page(
    result: Backtests | StudyResult,
    summary: Mapping[str, Any],
    lead: int,
    figures: Mapping[str, bytes],
) -> str:
    own: dict[str, Any]
    said = Lead.of(summary)
    if isinstance(result, StudyResult):
        own = {
            "failures": run_rows.study_failure_rows(result),
            "frontier": run_rows.frontier_rows(result),
        }
    else:
        summary = {**summary, "results": [_UNMEASURED | one for one in summary["results"]]}
        own = {
            "backtests": list(zip(result.by_label.items(), summary["results"], strict=True)),
            "failures": run_rows.failure_rows(result),
            "capacity": table_or_none(result[lead], "capacity"),
            "stale_closes": run_rows.stale_close_rows(result),
        }
    tracks = timelines.tracks_of(result)
    return _render(
        "run",
        summary["kind"],
        result.simulated,
        figures,
        summary=summary,
        lead=summary["results"][lead],
        said=said,
        run_rows=run_rows,
        weights={label: run_rows.weight_rows(track.refits) for label, track in tracks.items()},
        settings=run_rows.setting_rows(summary),
        **{"backtests": [], "stale_closes": [], "capacity": None} | own,
    )


def _sweep_files(sweep: SweepResult, summary: Mapping[str, Any]) -> dict[str, bytes | str]:
    """On the page, heat maps are tables, which stay readable on a phone."""
    figures = {}
    if len(sweep.walk_forward_returns) > 1:
        figures["walk_forward"] = _figure(partial(draw_walk, sweep), (7.0, 3.6))
    page = _render(
        "sweep",
        "sweep",
        sweep.simulated,
        figures,
        summary=summary,
        said=Lead.of(summary),
        sweep_rows=sweep_rows,
        lead=sweep_rows.lead_of(summary),
        heats=heats_of(sweep),
        switches=sweep_rows.switch_rows(sweep),
        failures=sweep_rows.failure_rows(sweep),
        settings=sweep_rows.setting_rows(summary),
    )
    figures["heat_map"] = _figure(partial(plot_heat_map, sweep), SIZE)
    return {**{f"{name}.png": png for name, png in figures.items()}, "report.html": page}


def _drawable(capacity: pd.DataFrame | None) -> pd.DataFrame | None:
    return capacity if capacity is not None and capacity["sharpe"].notna().any() else None


def cost_page(
    curve: pd.DataFrame, about: Mapping[str, Any], capacity: pd.DataFrame | None = None
) -> str:
    """`curve` is from `SharpeVsCost.to_frame()` or `rerun_at_costs`."""
    if "break_even" not in curve.attrs:
        raise SettingsError("Pass the table of SharpeVsCost or rerun_at_costs as it was returned.")
    points: list[Any] = curve.reset_index().to_dict("records")
    header = ["Cost", "Sharpe", "Interval", "Chance", "Cost (bp)", "Return", "Drawdown", "Turnover"]
    figures = {"sharpe_vs_cost": _figure(partial(curves.plot_sharpe_vs_cost, curve), SIZE)}
    if (drawn := _drawable(capacity)) is not None:
        figures["capacity"] = _figure(partial(draw_capacity, drawn, LARGE), SIZE)
    warned = [*about.get("warnings", ()), *([] if capacity is None else capacity.attrs["alerts"])]
    return _render(
        "costs",
        "commission sensitivity",
        bool(curve.attrs.get("simulated")),
        figures,
        about=about,
        said=Lead.of_curve(curve, warned),
        capacity=capacity,
        run_rows=run_rows,
        notes=curve.attrs,
        ends=points[:1] + points[1:][-1:],
        step=phrases.slope_step(points[-1]["cost"]),
        rows=[header, *map(_cost_row, points)],
        versions=versions(),
    )


def _cost_row(point: phrases.Numbers) -> list[str]:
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


def _figure(plot: Callable[..., Any], size: Size) -> bytes:
    return render(lambda figure: plot(ax=figure.subplots()), size)


def _render(
    template: str, kind: str, simulated: bool, figures: Mapping[str, bytes], **values: Any
) -> str:
    page = _environment().get_template(f"{template}.html.j2")
    encoded = {name: base64.b64encode(png).decode() for name, png in figures.items()}
    words = {"phrases": phrases, "listed_rows": listed_rows, "units": units}
    shared = {**words, "most_rows": _MOST_ROWS, "figures": encoded}
    return page.render(kind=kind, simulated=simulated, **shared, **values)


@cache
def _environment() -> "jinja2.Environment":
    import jinja2

    templates = files("meanrev.report") / "templates"
    return jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (templates / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
