"""Tables on standard output, and progress on standard error."""

from collections.abc import Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from meanrev.panels.inspection import Inspection
from meanrev.report import phrases, run_rows, sweep_rows
from meanrev.report.heat_map import Heat
from meanrev.sweep.result import SweepResult


def print_summary(summary: Mapping[str, Any]) -> None:
    results = summary["results"]
    _print_verdict(summary)
    print(phrases.data_line(summary))
    backtests = results if summary["kind"] == "backtest" else []
    for result in backtests:
        print(f"\nAs each assumption is dropped: {run_rows.ladder_heading(result)}.")
        _print_table(run_rows.ladder_rows(result))
        if result["settings"]["band"]:
            print(run_rows.BANDED)
    print(f"\n{phrases.curve_heading(summary)}")
    _print_table(phrases.curve_rows(results))
    headline = phrases.headline_rows(summary)
    _print_table(headline)
    if any(cell.endswith("*") for row in headline for cell in row):
        print(phrases.EXTRAPOLATED)
    for remark in phrases.remarks(summary):
        print(remark)


def _print_verdict(summary: Mapping[str, Any]) -> None:
    if verdicts := phrases.verdicts(summary):
        print(*verdicts, sep="\n", end="\n\n")
    if caveats := phrases.caveats(summary):
        print("Caveats:", *(f"- {caveat}" for caveat in caveats), sep="\n", end="\n\n")


def print_sweep(sweep: SweepResult, summary: Mapping[str, Any]) -> None:
    _print_verdict(summary)
    print(
        phrases.data_line(summary),
        sweep_rows.scope(summary),
        sweep_rows.hindsight(summary),
        sep="\n",
    )
    if summary["walked_from"]:
        print(f"\n{sweep_rows.walk_heading(summary)}")
        _print_table(sweep_rows.walk_rows(summary))
        last = sweep_rows.setting_text(sweep_rows.lead_of(summary)["last_choice"], sweep.grid)
        print(f"The last choice at {sweep.commission:g}: {last}.")
    _print_table(sweep_rows.trust_rows(summary))
    print(sweep_rows.MEANINGS)
    heat = Heat.of(sweep)
    print(f"\n{heat.caption}:")
    _print_table(heat.table())
    if summary["rows"]["ruined"]:
        print(sweep_rows.RUINED)
    print(f"\n{sweep_rows.best_heading(summary)}:")
    _print_table(sweep_rows.best_rows(summary))
    for remark in sweep_rows.remarks(summary):
        print(remark)


def print_ticket(now: Mapping[str, Any]) -> None:
    whose = "the backtest's wealth" if now["wealth_is_the_backtests"] else "a wealth"
    print(
        f"Trade at the next {now['trade_at']}, expected on {now['trade_date']}, for {whose} of "
        f"{now['wealth']:,.2f}. The data ends on {now['date']}, and the signal is that of "
        f"{now['signal_date']}."
    )
    if now["simulated"]:
        print(phrases.SIMULATED)
    if now["unit"] == "vega":
        print(
            "Amounts are units of vega, not listed contracts: each gains "
            f"{now['gain_a_point']:g} when volatility rises by one point. Nobody can hold the "
            "series itself, and options held in its place will not earn what the backtest shows."
        )
    else:
        print("Amounts are units of each asset, such as shares.")
    print(
        f"The baskets were fitted on {now['refit']}. The next refit is in "
        f"{now['bars_to_next_refit']} bars, about {now['next_refit']}. {now['failure']}".strip()
    )
    if now["refits_counted_from"]:
        print(
            f"Refits are counted from the data's first row, {now['refits_counted_from']}. If you "
            "drop old rows, the refit dates and the baskets change. --refit-every MS fixes them to "
            "the calendar."
        )
    if now["baskets"]:
        header = ["Basket", "Value", "Mean", "Deviation (s.d.)", "Baskets to hold", ""]
        _print_table([header, *map(_basket_row, now["baskets"])])
    if not now["positions"]:
        print("Hold nothing.")
        return
    orders = ["Held", "Order"] * ("order" in now["positions"][0])
    header = [
        "Asset",
        "Price",
        "Vega to hold" if now["unit"] == "vega" else "Units to hold",
        *orders,
        "",
    ]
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
        print("No stale runs, spikes, duplicated series, mixed units or rolls were found.")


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
