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

from meanrev.drawing.basket import draw_saved, two_axes
from meanrev.drawing.capacity import draw_capacity
from meanrev.drawing.style import DPI, SIZE, legend_below, render
from meanrev.errors import SettingsError
from meanrev.report import basket_rows, listed_rows, phrases, run_rows, sweep_rows, units
from meanrev.report.figures import curves, episode, timelines
from meanrev.report.figures.sweep import draw_walk, plot_heat_map
from meanrev.results.backtest import BacktestResult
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
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Size = tuple[float, float]  # in inches

_FEW_ROWS, _MOST_ROWS = 8, 500
# Narrow enough to be read two abreast, or on a phone.
_SMALL, _HALF = (5.6, 3.2), (5.6, 4.2)
_WIDE, _TALL, _BASKET = (7.0, 4.0), (7.0, 5.6), (7.0, 6.2)
_PAGE_DPI = 110  # for the figures that only the page holds, which are most of its size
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
            dpi = DPI if name.startswith(_SAVED_FIGURES) else _PAGE_DPI
            figures[name] = _figure(plot, size, dpi)
    if isinstance(result, StudyResult) and has_close_up(result):
        figures["close_up"] = render(
            lambda figure: episode.plot_close_up(result, axes=episode.close_up_axes(figure)),
            episode.CLOSE_UP_SIZE,
        )
    if isinstance(result, Backtests) and table_or_none(result[lead], "_shown_basket") is not None:
        figures["basket"] = render(partial(_draw_basket, result[lead]), _BASKET, _PAGE_DPI)
    saved = {f"{name}.png": png for name, png in figures.items() if name.startswith(_SAVED_FIGURES)}
    return {**saved, "report.html": _run_page(result, summary, lead, figures)}


def _plots(
    result: Backtests | StudyResult, summary: Mapping[str, Any], lead: int
) -> Iterator[tuple[str, Callable[..., Any], Size]]:
    """Each figure that has one Axes, and its name."""
    curve = partial(curves.plot_sharpe_vs_cost, result)
    if isinstance(result, Backtests):
        yield "sharpe_vs_cost", partial(_narrow, curve), _HALF
    else:
        yield "sharpe_vs_cost", curve, SIZE
    for name in ("equity", "drawdown", "leverage", "turnover"):
        yield name, partial(_narrow, partial(getattr(timelines, f"plot_{name}"), result)), _SMALL
    for label, track in timelines.tracks_of(result).items():
        yield f"weights_{label}", partial(timelines.draw_weights, label, track), _TALL
    if isinstance(result, Backtests):
        yield "ladder", partial(curves.plot_ladder, result[lead]), _HALF
        if (capacity := _drawable(table_or_none(result[lead], "capacity"))) is not None:
            yield "capacity", partial(_narrow, partial(draw_capacity, capacity, LARGE)), _WIDE
        return
    if (series := table_or_none(result, "_fullest_series")) is not None:
        volatility = summary["data"]["implied_vol"]
        yield "series", partial(episode.draw_series, series, volatility), (7.0, 3.0)
    criteria = result.settings["criteria"]
    for name in [name for name in criteria if name in SDP_CRITERIA] or criteria[:1]:
        file_name = re.sub(r"\W", "_", f"frontier_{name}")  # a user's function has any name
        yield file_name, partial(curves.plot_frontier, result, name), SIZE


def _narrow(plot: Callable[..., "Axes"], ax: "Axes") -> None:
    """With its legend below, and with none for a lone line, which the page names."""
    if legend := plot(ax=ax).get_legend():
        legend.remove()
    if len(ax.get_legend_handles_labels()[1]) > 1:
        legend_below(ax, columns=3)


def _draw_basket(result: BacktestResult, figure: "Figure") -> None:
    shown, axes = result._shown_basket, two_axes(figure)
    trips = result.round_trips.iloc[shown.attrs["trips"]]
    draw_saved(shown, basket_rows.weights_of(result, shown), trips, result.simulated, axes)
    for ax in axes:
        if ax.get_legend():
            legend_below(ax, columns=3)


def _run_page(
    result: Backtests | StudyResult,
    summary: Mapping[str, Any],
    lead: int,
    figures: Mapping[str, bytes],
) -> str:
    said, tracks = Lead.of(summary), timelines.tracks_of(result)
    own: dict[str, Any] = {"shown": None, "capacity": None, "stale_closes": [], "greeks": {}}
    if isinstance(result, StudyResult):
        own["failures"] = run_rows.study_failure_rows(result)
        own["frontier"] = run_rows.frontier_rows(result)
    else:
        summary = {**summary, "results": [_UNMEASURED | one for one in summary["results"]]}
        own = {
            "shown": table_or_none(result[lead], "_shown_basket"),
            "capacity": table_or_none(result[lead], "capacity"),
            "failures": run_rows.failure_rows(result),
            "stale_closes": run_rows.stale_close_rows(result),
            "greeks": {
                label: run_rows.greek_rows(greeks.loc[one.leverage.index])
                for label, one in result._as_shown.items()
                if (greeks := table_or_none(one, "greeks")) is not None
            },
        }
    lead_label = list(tracks)[lead]
    return _render(
        "run",
        summary["kind"],
        result.simulated,
        figures,
        summary=summary,
        tracks=tracks,
        results=dict(zip(tracks, summary["results"], strict=True)),
        lead=summary["results"][lead],
        lead_label=lead_label,
        said=said,
        run_rows=run_rows,
        basket_rows=basket_rows,
        baskets={
            label: basket_rows.basket_rows(x.refits, own["shown"] if label == lead_label else None)
            for label, x in tracks.items()
        },
        few_rows=_FEW_ROWS,
        settings=run_rows.setting_rows(summary),
        **own,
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
    rows = [header, *map(_cost_row, points)]
    if all(math.isclose(x["cost"], x["cost_bp"], rel_tol=1e-6) for x in points):  # given in bp
        place = header.index("Cost (bp)")
        rows = [row[:place] + row[place + 1 :] for row in rows]
    plot = partial(_narrow, partial(curves.plot_sharpe_vs_cost, curve))
    figures = {"sharpe_vs_cost": _figure(plot, _WIDE)}
    if (drawn := _drawable(capacity)) is not None:
        figures["capacity"] = _figure(partial(_narrow, partial(draw_capacity, drawn, LARGE)), _WIDE)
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
        step=phrases.slope_step(points[-1]["cost"]),
        rows=rows,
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


def _figure(plot: Callable[..., Any], size: Size, dpi: int = DPI) -> bytes:
    return render(lambda figure: plot(ax=figure.subplots()), size, dpi)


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
