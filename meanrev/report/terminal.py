"""A result on standard output: the verdict first, then its tables, and routine notes last."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from meanrev.panels.inspection import Inspection
from meanrev.report import listed_rows, phrases, run_rows, sweep_rows, units
from meanrev.results.lead import Lead
from meanrev.sweep.heat_map import Heat
from meanrev.sweep.result import SweepResult


def print_summary(summary: Mapping[str, Any]) -> None:
    results = summary["results"]
    _print_lead(lead := Lead.of(summary))
    print(phrases.data_line(summary))
    backtests = results if summary["kind"] == "backtest" else []
    for result in backtests:
        print(f"\nAs each assumption is dropped: {run_rows.ladder_heading(result)}.")
        print_table(run_rows.ladder_rows(result), units.ladder(result))
        for note in run_rows.ladder_notes(result):
            print(note)
    if listed := [one for one in backtests if listed_rows.holds_contracts(one)]:
        print(f"\n{listed_rows.SOURCE_HEADING}:")
        print_table(listed_rows.source_rows(listed), units.MONEY)
        print_table(listed_rows.holding_rows(listed), units.HOLDING)
        print(listed_rows.TRADES)
    print(f"\n{phrases.curve_heading(summary)}")
    print_table(phrases.curve_rows(results), units.curve(results[0]))
    headline = phrases.headline_rows(summary)
    print_table(headline, units.headline(summary))
    if any(cell.endswith("*") for row in headline for cell in row):
        print(phrases.EXTRAPOLATED)
    if lines := run_rows.capacity_lines(backtests):
        print("", *lines, sep="\n")
    _print_notes(lead)


def _print_lead(lead: Lead) -> None:
    """Only a terminal gets bold and colour, and no line is broken."""
    console = Console(soft_wrap=True)
    for verdict in lead.verdicts:
        console.print(_text(verdict, console, "bold"))
    if lead.caveats or lead.warnings:
        print("\nCaveats:", *(f"- {caveat}" for caveat in lead.caveats), sep="\n")
    for warning in lead.warnings:
        console.print(_text(f"! Warning: {warning}", console, "bold yellow"))
    print()


def _print_notes(lead: Lead) -> None:
    if lead.notes:
        print("\nNotes:", *(f"- {note}" for note in lead.notes), sep="\n")


def print_sweep(sweep: SweepResult, summary: Mapping[str, Any]) -> None:
    _print_lead(lead := Lead.of(summary))
    print(
        phrases.data_line(summary),
        sweep_rows.scope(summary),
        sweep_rows.hindsight(summary),
        *listed_rows.sweep_notes(summary),
        sep="\n",
    )
    if summary["walked_from"]:
        print(f"\n{sweep_rows.walk_heading(summary)}")
        print_table(sweep_rows.walk_rows(summary), units.with_returns(summary))
        last = sweep_rows.setting_text(sweep_rows.lead_of(summary)["last_choice"], sweep.grid)
        print(f"The last choice at {sweep.commission:g}: {last}.")
    print_table(sweep_rows.trust_rows(summary), units.luck(summary))
    print(sweep_rows.MEANINGS)
    heat = Heat.of(sweep)
    print(f"\n{heat.caption}:")
    print_table(heat.table(), units.by_cost(summary))
    if summary["rows"]["ruined"]:
        print(sweep_rows.RUINED)
    print(f"\n{sweep_rows.best_heading(summary)}:")
    print_table(sweep_rows.best_rows(summary), units.by_cost(summary))
    _print_notes(lead)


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


def print_table(rows: phrases.Rows, its_units: str = "") -> None:
    console = Console()
    text = partial(_text, console=console)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for place, name in enumerate(rows[0]):
        table.add_column(text(name), justify="right" if place else "left", overflow="fold")
    for row in rows[1:]:
        table.add_row(*map(text, row))
    if not console.is_terminal:
        console.width = 400  # a file has no right margin
    console.print()
    console.print(table)
    if its_units:
        console.print(text(its_units, style="dim"), soft_wrap=True)
