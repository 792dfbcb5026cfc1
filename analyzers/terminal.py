"""Tables on standard output, and progress on standard error."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from meanrev.analyzers import choice, earnings, phrases
from meanrev.analyzers.heat import Heat
from meanrev.panels.inspection import Inspection
from meanrev.sweep.result import SweepResult


def print_summary(summary: Mapping[str, Any]) -> None:
    results = summary["results"]
    print(phrases.data_line(summary))
    backtests = results if summary["kind"] == "backtest" else []
    for result in backtests:
        print(f"\nWhat could be earned: {earnings.ladder_heading(result)}.")
        _print_table(earnings.ladder_rows(result))
        if result["settings"]["band"]:
            print(earnings.BANDED)
        print(earnings.verdict(result), end="\n\n")
    print(phrases.curve_heading(summary))
    _print_table(phrases.curve_rows(results))
    headline = phrases.headline_rows(summary)
    _print_table(headline)
    if any(cell.endswith("*") for row in headline for cell in row):
        print(phrases.EXTRAPOLATED)
    for remark in phrases.remarks(summary):
        print(remark)
    if backtests and all(one["settings"]["book"] == "pools" for one in backtests):
        print(earnings.TRY_THE_PRESET)


def print_sweep(sweep: SweepResult, summary: Mapping[str, Any]) -> None:
    print(phrases.data_line(summary), choice.scope(summary), "", choice.verdict(summary), sep="\n")
    if summary["walked_from"]:
        print(f"\n{choice.walk_heading(summary)}")
        _print_table(choice.walk_rows(summary))
        last = choice.setting_text(choice.lead_of(summary)["last_choice"], sweep.grid)
        print(f"The last choice at {sweep.commission:g}: {last}.")
    _print_table(choice.trust_rows(summary))
    print(choice.MEANINGS)
    heat = Heat.of(sweep)
    print(f"\n{heat.caption}:")
    _print_table(heat.table())
    if summary["rows"]["ruined"]:
        print(choice.RUINED)
    print(f"\n{choice.best_heading(summary)}:")
    _print_table(choice.best_rows(summary))
    for remark in choice.remarks(summary):
        print(remark)


def print_outlook(now: Mapping[str, Any]) -> None:
    if now["simulated"]:
        print(phrases.SIMULATED)
    whose = "the backtest's wealth" if now["wealth_is_the_backtests"] else "a wealth"
    print(f"After the close of {now['date']}, for {whose} of {now['wealth']:,.2f}.")
    if now["signal_date"] != now["date"]:
        print(f"With the delay, these follow the signal of {now['signal_date']}.")
    print(
        f"The baskets were fitted on {now['refit']}. The next refit is in "
        f"{now['bars_to_next_refit']} bars, about {now['next_refit']}. {now['failure']}".strip()
    )
    if now["baskets"]:
        header = ["Basket", "Value", "Mean", "Deviation (s.d.)", "Baskets to hold", ""]
        _print_table([header, *map(_basket_row, now["baskets"])])
    if not now["positions"]:
        print("Hold nothing.")
        return
    orders = ["Held", "Order"] * ("order" in now["positions"][0])
    header = ["Asset", "Price", "Contracts to hold", *orders, ""]
    _print_table([header, *map(_position_row, now["positions"])])
    if any(row["stale"] for row in now["positions"]):
        print("A stale leg has no price on this bar. It is held, until max_stale bars close it.")


def _basket_row(basket: Mapping[str, Any]) -> list[str]:
    return [
        phrases.legs(basket["weights"]).replace("\N{NO-BREAK SPACE}", " "),
        *(f"{basket[name]:.4g}" for name in ("value", "mean")),
        f"{basket['deviation']:+.2f}",
        f"{basket['units']:+,.2f}",
        "stale" * basket["stale"],
    ]


def _position_row(row: Mapping[str, Any]) -> list[str]:
    amounts = [f"{row[name] + 0.0:+,.2f}" for name in ("contracts", "held", "order") if name in row]
    flags = [f"STALE since {row['last_quoted']}"] * row["stale"] + ["blackout"] * row["blackout"]
    return [row["asset"], f"{row['price']:g}", *amounts, ", ".join(flags)]


def print_inspection(inspection: Inspection) -> None:
    for name, value in inspection.overview.items():
        print(f"{name.replace('_', ' ')}: {_cell(value)}")
    series = inspection.series.reset_index()
    cells = [[_cell(value) for value in row] for row in series.itertuples(index=False)]
    _print_table([[str(name) for name in series.columns], *cells])
    for finding in inspection.findings:
        print(f"{finding.kind}: {finding.message}")
    if not inspection.findings:
        print("No stale runs, spikes, duplicated series or mixed units were found.")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return phrases.number(value, ".4g")
    return str(value).removesuffix(" 00:00:00")


def _print_table(rows: phrases.Rows) -> None:
    console = Console()

    def text(cell: str) -> Text:
        # As Text, a ticker is never read as markup. Escaped here, it is measured as it is shown.
        return Text(cell.encode(console.encoding, "backslashreplace").decode(console.encoding))

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for place, name in enumerate(rows[0]):
        table.add_column(text(name), justify="right" if place else "left", overflow="fold")
    for row in rows[1:]:
        table.add_row(*map(text, row))
    if not console.is_terminal:
        console.width = 400  # a file has no right margin
    console.print()
    console.print(table)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A function of the work done and its total. It draws a bar only on a terminal."""
    console = Console(stderr=True)
    columns = TextColumn(label), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    bar = Progress(
        *columns,
        TextColumn("left"),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        speed_estimate_period=3600,
    )
    with bar:

        def update(done: int, total: int) -> None:
            # Work that was resumed took no time, so it must not count towards the speed.
            if not bar.task_ids:
                bar.add_task(label, completed=done, total=total)
                bar.advance(bar.task_ids[0], 0)
            bar.update(bar.task_ids[0], completed=done)

        yield update
