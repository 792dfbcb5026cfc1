"""A result on standard output: the verdict first, then its tables, and routine notes last.

`print_brief` fits on a screen. The others are for `--verbose`.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from meanrev.panels.inspection import Inspection
from meanrev.report import listed_rows, phrases, run_rows, sweep_rows, units
from meanrev.results.brief import Block, brief_of, filled, is_on_rung
from meanrev.results.cells import adds_basis_points
from meanrev.results.lead import Lead, sentences
from meanrev.sweep.heat_map import Heat
from meanrev.sweep.result import SweepResult

# An indented row takes the name of the row above if that is not shown, or else one of these.
_ALONE = {"  Sharpe without them": "Sharpe without the best ten days"}
_MOVING_MEAN = (
    "Under mean_window the half-lives flatter, since even noise reverts to its own moving mean."
)
_OF_A_SWEEP = "Sharpe ratios are annualised. Returns and drawdowns are over the whole span."


def print_brief(summary: Mapping[str, Any]) -> None:
    _print_lead(Lead.briefly(summary), brief=True)
    blocks = _brief_of_sweep(summary) if summary["kind"] == "sweep" else brief_of(summary)
    after_table = False
    for block in blocks:
        if isinstance(block, str):
            print(block)
        else:
            print_table(block, apart=after_table)
        after_table = not isinstance(block, str)


def _brief_of_sweep(summary: Mapping[str, Any]) -> Iterator[Block]:
    yield phrases.data_line(summary)
    yield sweep_rows.scope(summary)
    trust = [row[:3] for row in sweep_rows.trust_rows(summary)]
    if walked := filled(_walk_rows(summary)):
        yield f"Walk-forward from {summary['walked_from']}, beside the best setting in hindsight:"
        yield filled(_beside([row[:-1] for row in walked], trust))  # the switches would not fit
        yield _last_choice(summary)
    else:
        yield sweep_rows.hindsight(summary)
        if not (best := filled(_beside(sweep_rows.best_rows(summary), trust))):
            return
        yield best
    yield "Sharpe ratios are annualised. Deflated Sharpe and overfitting are probabilities."


def _walk_rows(summary: Mapping[str, Any]) -> phrases.Rows:
    """Those of the costs at which the walk has a Sharpe ratio."""
    if not summary["walked_from"]:
        return [["Cost"]]
    return [row for row in sweep_rows.walk_rows(summary) if row[1] != "n/a"]


def _beside(left: phrases.Rows, right: phrases.Rows) -> phrases.Rows:
    """Two tables by cost, as one."""
    more = {row[0]: row[1:] for row in right}
    return [[*row, *more[row[0]]] for row in left]


def _last_choice(summary: Mapping[str, Any]) -> str:
    last = sweep_rows.setting_text(sweep_rows.lead_of(summary)["last_choice"], summary["grid"])
    return f"The last choice at {summary['commission']:g}: {last}."


def print_summary(summary: Mapping[str, Any]) -> None:
    results = summary["results"]
    _print_lead(lead := Lead.of(summary))
    print(phrases.data_line(summary))
    backtests = results if summary["kind"] == "backtest" else []
    notes = [units.curve(results[0]), units.headline(summary)]
    for label, result in zip(phrases.labels(backtests), backtests, strict=True):
        whose = run_rows.ladder_heading({**result, "criterion": label})
        _print_filled(
            f"As each assumption is dropped: {whose}.", rungs := run_rows.ladder_rows(result)
        )
        if lacking := [row[0].removeprefix("and ") for row in rungs[1:] if not any(row[1:])]:
            notes.append(f"The ladder has no rung {' or '.join(lacking)}.")
        notes += [units.ladder(result), *run_rows.ladder_notes(result)]
    if listed := [one for one in backtests if listed_rows.holds_contracts(one)]:
        rows = listed_rows.source_rows(listed) + listed_rows.holding_rows(listed)[1:]
        _print_filled(f"{listed_rows.SOURCE_HEADING}:", rows)
        notes += [units.MONEY, listed_rows.TRADES]
    curve, headline = _said_once(summary)
    _print_filled(phrases.curve_heading(summary).replace("by cost", "at other costs"), curve)
    _print_filled("", headline)
    moving = any(one.get("settings", {}).get("mean_window") for one in results)
    _print_sentences(notes + [_MOVING_MEAN] * moving)
    if any(cell.endswith("*") for row in headline for cell in row):
        print(phrases.EXTRAPOLATED)
    if lines := run_rows.capacity_lines(backtests):
        print("", *lines, sep="\n")
    _print_notes(lead)


def _said_once(summary: Mapping[str, Any]) -> tuple[phrases.Rows, phrases.Rows]:
    """The curve less the run's own commission, and the headline numbers that no ladder has."""
    results = summary["results"]

    def on_the_ladder(runs: Iterable[phrases.Numbers]) -> bool:
        return all(
            any(is_on_rung(run, rung) for rung in result.get("ladder", ()))
            for run, result in zip(runs, results, strict=True)
        )

    own, late = on_the_ladder(results), on_the_ladder(one["delayed"] for one in results)
    commissions = {f"{one['commission']:g}" for one in results}
    curve = [row for row in phrases.curve_rows(results) if {row[0]} != commissions]
    repeated = ("Commission", "Sharpe", "Break-even cost", "  95% interval") if own else ()
    header, *rows = phrases.headline_rows(summary)
    kept, above = [header], ""
    for name, *cells in rows:
        is_late, is_indented = name.endswith("bar's delay"), name.startswith(" ")
        above = above if is_indented else name
        if name in repeated or (is_late and late) or set(cells) == {"n/a"}:
            continue
        is_orphan = is_indented and all(row[0] != above for row in kept)
        kept.append([_ALONE.get(name, f"{above} {name.strip()}") if is_orphan else name, *cells])
    if summary["kind"] == "backtest" and any(adds_basis_points(x["curve"]) for x in results):
        in_bp = (phrases.number(one["cost_bp"], ".0f") for one in results)
        kept.append(["Your cost, all in (bp)", *in_bp])
    return curve, kept


def print_sweep(sweep: SweepResult, summary: Mapping[str, Any]) -> None:
    _print_lead(lead := Lead.of(summary))
    print(phrases.data_line(summary), sweep_rows.scope(summary), sep="\n")
    if walked := filled(_walk_rows(summary)):
        _print_filled(sweep_rows.walk_heading(summary), walked)
        print(_last_choice(summary))
    else:
        print(sweep_rows.hindsight(summary))
    _print_filled("", sweep_rows.trust_rows(summary))
    heat = Heat.of(sweep)
    _print_filled(f"{heat.caption}:", heat.table())
    if summary["rows"]["ruined"]:
        print(sweep_rows.RUINED)
    _print_filled(f"{sweep_rows.best_heading(summary)}:", sweep_rows.best_rows(summary))
    _print_sentences([_OF_A_SWEEP, sweep_rows.MEANINGS, *listed_rows.sweep_notes(summary)])
    _print_notes(lead)


def _print_lead(lead: Lead, brief: bool = False) -> None:
    """Only a terminal gets bold and colour, and no line is broken."""
    console = Console(soft_wrap=True)
    for verdict in lead.verdicts:
        console.print(_text(verdict, console, "bold"))
    if brief and lead.caveats:
        print("Caveats:", *lead.caveats)
    elif not brief and (lead.caveats or lead.warnings):
        print("\nCaveats:", *(f"- {caveat}" for caveat in lead.caveats), sep="\n")
    for warning in lead.warnings:
        console.print(_text(f"! Warning: {warning}", console, "bold yellow"))
    if not (brief and lead.warnings):  # which need the room
        print()


def _print_filled(heading: str, rows: phrases.Rows) -> None:
    if rows := filled(rows):
        if heading:
            print(f"\n{heading}")
        print_table(rows)


def _print_sentences(texts: Iterable[str]) -> None:
    """As one paragraph, in which each sentence stands once."""
    print("", " ".join(dict.fromkeys(x for text in texts for x in sentences(text))), sep="\n")


def _print_notes(lead: Lead) -> None:
    if lead.notes:
        print("\nNotes:", *(f"- {note}" for note in lead.notes), sep="\n")


def print_inspection(inspection: Inspection) -> None:
    for name, value in inspection.overview.items():
        print(f"{name.replace('_', ' ')}: {_cell(value)}")
    series = inspection.series.reset_index()
    cells = [[_cell(value) for value in row] for row in series.itertuples(index=False)]
    print_table([[str(name) for name in series.columns], *cells])
    for finding in inspection.findings:
        print(f"{finding.kind}: {finding.message}")
    if not inspection.findings:
        print("No stale runs, spikes, duplicated series, mixed units or rolls were found.")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return phrases.number(value, ".4g")
    return str(value).removesuffix(" 00:00:00")


def _text(words: str, console: Console, style: str = "") -> Text:
    # As Text, a ticker is never read as markup. Escaped here, it is measured as it is shown.
    return Text(words.encode(console.encoding, "backslashreplace").decode(console.encoding), style)


def print_table(rows: phrases.Rows, apart: bool = True) -> None:
    console = Console()
    text = partial(_text, console=console)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for place, name in enumerate(rows[0]):
        table.add_column(text(name), justify="right" if place else "left", overflow="fold")
    for row in rows[1:]:
        table.add_row(*map(text, row))
    if not console.is_terminal:
        console.width = 400  # a file has no right margin
    if apart:
        console.print()
    console.print(table)
