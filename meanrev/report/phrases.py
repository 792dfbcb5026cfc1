"""A summary as rows of text, for the terminal and the report alike."""

import math
from collections.abc import Callable, Mapping, Sequence

from meanrev.results.cells import EXTRAPOLATED as EXTRAPOLATED
from meanrev.results.cells import Numbers as Numbers
from meanrev.results.cells import Rows as Rows
from meanrev.results.cells import adds_basis_points
from meanrev.results.cells import break_even as break_even
from meanrev.results.cells import break_even_range as break_even_range
from meanrev.results.cells import data_line as data_line
from meanrev.results.cells import leading as leading
from meanrev.results.cells import number as number
from meanrev.results.cells import ruin_mark as ruin_mark
from meanrev.results.cells import sharpe_cell as sharpe_cell
from meanrev.results.cells import sharpe_range as sharpe_range
from meanrev.results.lead import telling_labels

Measures = list[tuple[str, Callable[[Numbers], str]]]  # each row's name, and its cell for a result

SIMULATED = "The data is simulated. These figures say nothing about any real market."


def legs(weights: Mapping[str, float], most: int = 12) -> str:
    """A basket's legs. Of a dense one, the largest."""
    largest = set(sorted(weights, key=lambda name: -abs(weights[name]))[:most])
    shown = [f"{name}\N{NO-BREAK SPACE}{x:+.3g}" for name, x in weights.items() if name in largest]
    return ", ".join(shown) + f" and {len(weights) - most} more" * (len(weights) > most)


def slope_step(highest_cost: float) -> float:
    """A round amount of cost, of the grid's own size, for which to quote a slope."""
    return 10.0 ** math.floor(math.log10(highest_cost or 1))


def delay_words(summary: Numbers) -> str:
    return "one more bar's delay" if summary["settings"]["delay"] else "one bar's delay"


def labels(results: Sequence[Numbers]) -> list[str]:
    return telling_labels(results)


def curve_heading(summary: Numbers) -> str:
    measure = "Pooled Sharpe" if summary["kind"] == "study" else "Sharpe"
    return f"{measure} by cost:"


def curve_rows(results: Sequence[Numbers]) -> Rows:
    """Sharpe by cost, with a header row. Basis points differ by basket, so each has its own."""
    curves = [[leading(point) for point in result["curve"]] for result in results]
    in_bp = any(map(adds_basis_points, curves))

    def cell(point: Numbers) -> str:
        bp = f" ({point['cost_bp']:.0f} bp)" * (in_bp and not math.isnan(point["cost_bp"]))
        return f"{number(point['sharpe'])}{bp} {ruin_mark(point)}".strip()

    cells = [{point["cost"]: cell(point) for point in curve} for curve in curves]
    costs = sorted({cost for column in cells for cost in column})
    rows = [[f"{cost:g}", *(column.get(cost, "") for column in cells)] for cost in costs]
    return [["Cost", *labels(results)], *rows]


def headline_rows(summary: Numbers, *subjects: str) -> Rows:
    """The headline numbers, a column for each result, with a header row.

    By default they are those of every subject. A page shows each subject in its own section.
    """
    results, study = summary["results"], summary["kind"] == "study"
    step = slope_step(results[0]["curve"][-1]["cost"])
    rows: Measures = [
        ("Commission", lambda r: f"{r['commission']:g}"),
        ("Pooled Sharpe" if study else "Sharpe", lambda r: sharpe_cell(leading(r))),
        ("  95% interval", lambda r: sharpe_range(leading(r))),
        (f"  with {delay_words(summary)}", lambda r: sharpe_cell(leading(r["delayed"]))),
        ("Break-even cost", lambda r: break_even(leading(r))),
        ("  95% interval", lambda r: break_even_range(leading(r))),
        (f"  with {delay_words(summary)}", lambda r: break_even(leading(r["delayed"]))),
        ("Intercept", lambda r: number(leading(r)["intercept"])),
        (f"Slope per {step:g}", lambda r: number(leading(r)["slope"] * step)),
        ("Probabilistic Sharpe", lambda r: number(r["probabilistic_sharpe"], ".3f")),
    ]
    if any(not math.isnan(result["deflated_sharpe"]) for result in results):
        rows.append(("Deflated Sharpe", lambda r: number(r["deflated_sharpe"], ".3f")))
    half_lives: Measures = [
        ("Half-life in sample (bars)", lambda r: number(r["half_life"], ".1f")),
        ("  out of sample", lambda r: number(r["half_life_out_of_sample"], ".1f")),
    ]
    groups = {"sharpe": rows, "baskets": half_lives}
    groups |= {"episodes": _study_rows(step)} if study else _backtest_rows(results)
    shown = [row for subject in subjects or groups for row in groups.get(subject, ())]
    return [["", *labels(results)], *([name, *map(cell, results)] for name, cell in shown)]


def _backtest_rows(results: Sequence[Numbers]) -> dict[str, Measures]:
    groups: dict[str, Measures] = {
        "equity": [
            ("Total return", lambda r: number(r["total_return"], ",.1%")),
            ("Maximum drawdown", lambda r: number(r["max_drawdown"], ".1%")),
        ],
        "profit": [
            (
                "Share of the gain in the best ten days",
                lambda r: number(r["best_days_share"], ".0%"),
            ),
            ("  Sharpe without them", lambda r: number(r["sharpe_without_best_days"])),
        ],
    }
    capital = groups["capital"] = [
        (
            "Mean gross, net exposure",
            lambda r: f"{number(r['mean_leverage'])}, {number(r['mean_net_exposure'], '+z.2f')}",
        ),
    ]
    if all("round_trips" in result for result in results):  # which older folders lack
        capital.append(("  mean size of the net", lambda r: number(r["mean_abs_net_exposure"])))
        if any(result["peak_margin"] >= 0 for result in results):
            capital.append(
                ("Peak margin (US rules, estimated)", lambda r: number(r["peak_margin"]))
            )
        groups["trips"] = _trip_rows(results)
    rows: Measures = [("Failed refits", lambda r: f"{r['failed_refits']} of {r['refits']}")]
    for name, key, form in (
        ("Books short of baskets", "short_books", "d"),
        ("Pools skipped", "pools_skipped", "d"),
        ("Legs closed at a stale price", "stale_closes", "d"),
        ("Bars held with no carry known", "missing_carry", ",d"),
        ("Orders refused or unfilled", "shortfalls", "d"),
        ("Largest optimality gap", "largest_gap", ".1e"),
    ):
        if any(result[key] > 0 for result in results):
            rows.append((name, lambda r, key=key, form=form: number(r[key], form)))  # type: ignore[misc]
    return groups | {"faults": rows}


def _trip_rows(results: Sequence[Numbers]) -> Measures:
    def count(result: Numbers) -> str:
        trips = result["round_trips"]
        return "none: sized as a whole" if math.isnan(trips) else f"{trips:,}"

    rows: Measures = [("Round trips", count)]
    if any(result["round_trips"] > 0 for result in results):
        rows += [
            ("  share won", lambda r: number(r["trips_won"], ".0%")),
            ("  mean length (bars)", lambda r: number(r["mean_trip_bars"], ".1f")),
            ("  the worst one's profit", lambda r: number(r["worst_trip"], ",.0f")),
        ]
    if any(result["profit_outside_trips"] for result in results):
        rows.append(("  profit outside them", lambda r: number(r["profit_outside_trips"], ",.0f")))
    return rows


def _study_rows(step: float) -> Measures:
    return [
        ("The paper's measure (biased up)", lambda r: number(r["sharpe"])),
        (f"  slope per {step:g}", lambda r: number(r["slope"] * step)),
        (
            "Floor, sparsity",
            lambda r: f"{number(r['min_variance'], 'g')}, {number(r['sparsity'], 'g')}",
        ),
        ("Episodes", lambda r: f"{r['episodes']:,}"),
        ("  failed, flat, ruined", lambda r: f"{r['failed']}, {r['flat']}, {r['ruined']}"),
    ]
