"""Backtests or a study on one screen, as the command line and `print` show them by default."""

import math
from collections.abc import Iterator, Sequence

from meanrev.results import cells
from meanrev.results.cells import Numbers, Rows, leading, number
from meanrev.results.lead import leading_place, telling_labels

Block = str | Rows
_UNKNOWN = ("", "n/a")


def brief_of(summary: Numbers) -> Iterator[Block]:
    """What follows the verdict: Sharpe against cost, a few figures, and their units."""
    results, study = summary["results"], summary["kind"] == "study"
    yield cells.data_line(summary)
    curve = _one_curve(results[0]) if len(results) == 1 else _curves(results)
    if study:  # whose few figures fit under its curves
        found = [cells.break_even(leading(one)) for one in results]
        if len(results) > 1:
            curve.append(["Break-even", *found])
    if curve := filled(curve):
        yield f"{_measure(summary)} by cost, {_timing(results)}:"
        yield curve
    if not study:
        yield from _figures(results)
    elif len(results) == 1 and found[0] not in _UNKNOWN:
        yield f"Break-even cost: {found[0]}."
    if curve:
        units = " or ".join(dict.fromkeys(one["cost_unit"] for one in results))
        yield f"Sharpe ratios are annualised. Costs are in {units}."
    if study and any(cell.endswith("*") for cell in found):
        yield cells.EXTRAPOLATED


def filled(rows: Rows) -> Rows:
    """Without the rows and columns that hold no figure. With no figure at all, it is empty."""
    header, *body = rows
    body = [row for row in body if any(cell not in _UNKNOWN for cell in row[1:])]
    kept = [i for i in range(len(header)) if not i or any(row[i] not in _UNKNOWN for row in body)]
    return [[row[i] for i in kept] for row in (header, *body)] if body else []


def as_text(block: Block) -> str:
    if isinstance(block, str):
        return block
    first, *widths = (max(map(len, column)) for column in zip(*block, strict=True))
    return "\n".join(
        "   ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]).rstrip()
        for row in block
    )


def judged_rung(result: Numbers) -> Numbers:
    """The numbers that the verdict goes by. The first release had only the run's own."""
    known: list[Numbers] = [rung for rung in result.get("ladder", ()) if not rung["needs"]]
    return known[-1] if known else result


def is_on_rung(run: Numbers, rung: Numbers) -> bool:
    """Whether a run's figures are those of this rung of its ladder."""
    return all(number(run[x], ".6g") == number(rung[x], ".6g") for x in ("sharpe", "break_even"))


def _measure(summary: Numbers) -> str:
    if summary["kind"] != "study":
        return "Sharpe"
    pooled = "pooled_sharpe" in summary["results"][0]  # which the first release lacked
    return "Pooled Sharpe" if pooled else "The paper's measure (biased up)"


def _delay(result: Numbers) -> int:
    return int(result.get("settings", {}).get("delay") or 0)


def _timing(results: Sequence[Numbers]) -> str:
    """The curve is the run's own, whereas the verdict may assume less and charge more."""
    apart = not all(is_on_rung(result, judged_rung(result)) for result in results)
    how = "as run" + " and not on the verdict's terms" * apart
    if all("ladder" in x and not _delay(x) and x["execution"] == "close" for x in results):
        how += ", with fills at the signal's close"
    if supplied := " or ".join(dict.fromkeys(x for one in results for x in _supplied(one))):
        how += f", with no {supplied}"
    return how


def _supplied(result: Numbers) -> list[str]:
    """What the verdict charges and the run did not, as in the demonstration."""
    given = result.get("settings", {})
    known = {rung["rung"] for rung in result.get("ladder", ()) if not rung["needs"]}
    paid = {"carry": given.get("carry") is not None, "spreads": result.get("spreads")}
    return [x for x in paid if x in known and not (paid[x] or given.get("contracts"))]


def _one_curve(result: Numbers) -> Rows:
    points = [leading(point) for point in result["curve"]]
    later = {x["cost"]: leading(x) for x in result.get("delayed", {}).get("curve", ())}
    in_bp = cells.adds_basis_points(points)
    rows = [
        [
            f"{point['cost']:g}",
            number(point["cost_bp"], ".0f") if in_bp else "",
            cells.sharpe_cell(point),
            cells.sharpe_range(point) if "sharpe_low" in point else "",
            cells.sharpe_cell(later[point["cost"]]) if point["cost"] in later else "",
        ]
        for point in points
        if cells.sharpe_cell(point) not in _UNKNOWN
    ]
    delayed = "Another bar later" if _delay(result) else "A bar later"
    return [["Cost", "All in, bp", "Sharpe", "95% interval", delayed], *rows]


def _curves(results: Sequence[Numbers]) -> Rows:
    columns = [{x["cost"]: cells.sharpe_cell(leading(x)) for x in one["curve"]} for one in results]
    costs = sorted({cost for column in columns for cost in column})
    rows = [[f"{cost:g}", *(column.get(cost, "") for column in columns)] for cost in costs]
    return [["Cost", *telling_labels(results)], *rows]


def _figures(results: Sequence[Numbers]) -> Iterator[Block]:
    lead, labels = results[place := leading_place(results)], telling_labels(results)
    if len(results) > 1:
        figures = [_verdict_cells(one) | _own_cells(one) for one in results]
        rows = [[label, *one.values()] for label, one in zip(labels, figures, strict=True)]
        yield filled([["", *figures[0]], *rows])
        yield "Break-even costs are on the verdict's terms, and the rest is as run."
    elif lead.get("mean_leverage") != 0:
        own = (f"{name.lower()} {x}" for name, x in _own_cells(lead).items() if x not in _UNKNOWN)
        yield f"As run, at a cost of {lead['commission']:g}: {', '.join(own)}."
        if judged := ", ".join(_judged_figures(lead)):
            yield f"On the verdict's terms: {judged}."
    if math.isfinite(lead.get("half_sharpe_size", math.nan)):
        yield f"{labels[place]}: " * (len(results) > 1) + lead["capacity_note"]


def _judged_figures(result: Numbers) -> Iterator[str]:
    """Those that neither the verdict nor the run's own figures have given."""
    rung = judged_rung(result)
    gain, own = (number(one["total_return"], ",.1%") for one in (rung, result))
    if gain not in (own, *_UNKNOWN):
        yield f"return {gain}"
    if math.isfinite(rung["break_even"]) and "breaks even" not in result.get("verdict_text", ""):
        known = not math.isnan(rung.get("break_even_low", math.nan))
        interval = f" (95%: {cells.break_even_range(rung)})" if known else ""
        yield f"break-even cost {rung['break_even']:.3g}{interval}"


def _verdict_cells(result: Numbers) -> dict[str, str]:
    return {
        "Verdict": result.get("verdict", "").replace("_", " ").capitalize(),
        "Break-even": number(judged_rung(result)["break_even"], ".3g"),
        "Deflated Sharpe": number(result.get("deflated_sharpe", math.nan), ".3f"),
    }


def _own_cells(result: Numbers) -> dict[str, str]:
    """A book that is sized as a whole has no round trips, so its turnover stands for them."""
    trips, margin = (result.get(name, math.nan) for name in ("round_trips", "peak_margin"))
    turnover = result.get("turnover", math.nan)
    by_turnover = math.isnan(trips) and math.isfinite(turnover)
    return {
        "Return": number(result["total_return"], ",.1%"),
        "Drawdown": number(result["max_drawdown"], ".1%"),
        "Round trips": number(trips, ",.0f"),
        "Turnover": f"{turnover:,.0f} times a year" if by_turnover else "",
        "Peak margin": f"{margin:.0%} of wealth" if margin > 0 else "",
    }
