"""Known positions in many layouts. Each is read rightly or refused, and never differently."""

import csv
import io
import random
import warnings
from dataclasses import dataclass, field

import pandas as pd
import pytest

from meanrev import DataError, DataWarning
from meanrev.feeds.positions import read_holdings, read_positions

ASSETS = ["AAA", "S", "C", "ALL", "LONGNAME1"]
PANEL = pd.DataFrame(50.0, [0], ASSETS)
EXPIRIES = pd.to_datetime(["2026-03-20", "2026-04-17"])
SPELLINGS = [
    lambda a, k, e, x: f"{a:6}{e:%y%m%d}{k[0].upper()}{round(1000 * x):08}",
    lambda a, k, e, x: f"-{a}{e:%y%m%d}{k[0].upper()}{x:g}",
    lambda a, k, e, x: f"{a} {e:%d%b%y} {x:g} {k[0]}".upper(),
    lambda a, k, e, x: f"{a} {e:%m/%d/%Y} {x:.2f} {k[0].upper()}",
    lambda a, k, e, x: f"{a} US {e:%m/%d/%y} {k[0].upper()}{x:g} Equity",
]


@dataclass
class File:
    """`rows` have each column's cell, and their true quantity under `n`."""

    rng: random.Random
    rows: list[dict]
    names: list[str] = field(default_factory=lambda: ["symbol", "quantity"])
    above: list[list] = field(default_factory=list)
    below: list[list] = field(default_factory=list)
    groups: list[tuple[str, list[dict]]] | None = None

    def add(self, name, cell):
        self.names.insert(self.rng.randrange(len(self.names) + 1), name)
        for row in self.rows:
            row[name] = cell(row)

    def pick(self, *choices):
        return self.rng.choice(choices)

    def unsign(self):
        for row in self.rows:
            row["quantity"] = abs(row["n"])

    def stray(self, **cells):
        """A row like the others, which is not held."""
        row = self.rows[0] | {"symbol": "ALL", "quantity": 7} | cells
        return row | dict.fromkeys(("Expiry", "Strike", "Right"), "")

    def text(self):
        titles = {
            "symbol": self.pick("Symbol", "ticker", "Instrument"),
            "quantity": self.pick("Quantity", "Qty", "Position"),
        }
        header, once = [titles.get(x, x) for x in self.names], self.pick(True, False)
        lines = list(self.above)
        for at, (heading, rows) in enumerate(self.groups or [("", self.rows)]):
            lines += [[], [heading]] + [header] * (not at or not once)
            lines += [[row.get(name, "") for name in self.names] for row in rows]
        lines += self.below
        if self.pick(True, False):  # as a spreadsheet saves it
            width = max(map(len, lines))
            lines = [line + [""] * (width - len(line)) for line in lines]
        out = io.StringIO()
        csv.writer(out, delimiter=self.pick(",", ";", "\t")).writerows(lines)
        return out.getvalue()


def descriptions(file):
    name = file.pick("INDEX 100 COVERED CALL ETF", "ULTRA SHORT BOND FUND", "TOTAL MARKET ETF")
    file.add("Description", lambda row: name if row["kind"] == "shares" else "")


def measures(file):
    file.add("Market Value", lambda row: f"{50.0 * row['n']:.2f}")
    file.add(file.pick("P/L Day", "Short Term Gain", "Ranking"), lambda _: file.pick(-3.5, 12.25))


def labels(file):
    name = file.pick("Sector", "Currency", "Notes", "Exchange")
    file.add(name, lambda _: file.pick("Alpha", "Beta"))


def one_account(file):
    file.add("Account", lambda _: "U123")


def title(file):
    file.above += [file.pick(["Positions for Example as of 2026-01-05"], ["Account", "U123"])]


def totals(file):
    total = {"symbol": file.pick("Total", "Account Total", "Cash"), "quantity": 12}
    file.below += [[total.get(name, "") for name in file.names], ["Prices are delayed."]]


def trades(file):
    file.below += [["Trades"], ["Exec Time", "Side", "Qty", "Symbol"], ["10:00", "BUY", 4, "AAA"]]


def side_column(file):
    name, long, short = file.pick(
        ("Side", "Long", "Short"),
        ("Long/Short", "L", "S"),
        ("Sign", 1, -1),
        ("Direction", "+", "-"),
        ("Held/Written", "Held", "Written"),
    )
    file.unsign()
    file.add(name, lambda row: long if row["n"] > 0 else short)


def side_sections(file, long="Long positions", short="Short positions"):
    file.unsign()
    file.groups = [(long, [x for x in file.rows if x["n"] > 0])]
    file.groups.insert(file.pick(0, 1), (short, [x for x in file.rows if x["n"] < 0]))


def kind_sections(file):
    shares = [x for x in file.rows if x["kind"] == "shares"]
    options = [x for x in file.rows if x not in shares]
    file.groups = [("Stocks", shares)] + [("Options", options)] * bool(options)


def closed_section(file, heading="Closed positions"):
    file.groups = [("Open positions", file.rows)]
    file.groups.insert(file.pick(0, 1), (heading, [file.stray()]))


def closed_rows(file, name="Status", held="Open", gone="Closed"):
    file.add(name, lambda _: held)
    file.rows.append(file.stray(**{name: gone}))


def lots(file, name="Level", summary="Summary", lot="Lot"):
    file.add(name, lambda _: summary)
    first = file.rows[0]
    file.rows[1:1] = [first | {name: lot, "quantity": first["n"] * x // 4} for x in (1, 3)]


def odd_side_column(file):
    name, long, short = file.pick(
        ("Richtung", "Kauf", "Leerverkauf"),
        ("D/C", "D", "CR"),
        ("Is Short", "False", "True"),
        ("Flag", 0, 1),
        ("", "", "*"),
        ("Notes", "", "sold to open"),
        ("Type", "Long", "Short"),
        ("Side", "Achat", "Vente"),
    )
    file.unsign()
    file.add(name, lambda row: long if row["n"] > 0 else short)


def odd_side_sections(file):
    pairs = [("Assets", "Liabilities"), ("Achats", "Ventes"), ("Long", "Sold, not yet purchased")]
    side_sections(file, *file.pick(*pairs, ("Longs:", "Shorts:"), ("# long", "# short")))


def nested_sections(file):
    side_sections(file)
    file.groups = [
        part
        for heading, rows in file.groups
        for part in ((heading, []), ("Stocks", rows[:1]), ("Securities", rows[1:]))
    ]


def odd_section(file):
    headings = ["Pending orders", "Watchlist", "Sold last year", "Roth IRA", "Account 2", "Targets"]
    file.groups = [("", file.rows), (file.pick(*headings), [file.stray()])]


def odd_rows(file):
    closed_rows(
        file,
        *file.pick(
            ("Status", "Open", "Pending"),
            ("Active", "Y", "N"),
            ("Date Closed", "", "2026-01-02"),
            ("Notes", "", "closed on Friday"),
            ("Account", "U123", "U456"),
            ("As of", "2026-01-05", "2026-01-02"),
        ),
    )


def odd_lots(file):
    lots(file, *file.pick(("Acquired", "", "2025-06-02"), ("Row", "Total", ""), ("Cost", 9.5, 8.5)))


def thousands(file):
    for row in file.rows:
        row["quantity"] = row["n"] / 4
    file.pick(
        lambda: file.above.append(["Quantities in thousands"]),
        lambda: file.above.append(["Units", "thousands"]),
        lambda: file.below.append(["Note: in lots of 4"]),
        lambda: file.add("Lot size", lambda _: 4),
        lambda: file.add("Unit", lambda _: "thousands"),
    )()


def orders(file):
    for row in file.rows:
        row["quantity"] = 1
    file.pick(
        lambda: file.add("Action", lambda _: "Buy"),
        lambda: file.add("Limit Price", lambda _: 50.5),
        lambda: file.above.append(["Open orders"]),
        lambda: (file.add("Trade Date", lambda _: "2026-01-05"), file.add("Side", lambda _: "Buy")),
    )()


HARMLESS = [descriptions, measures, labels, one_account, title]
UNDERSTOOD = [side_column, side_sections, kind_sections, closed_section, closed_rows, lots]
IN_DOUBT = [odd_side_column, odd_side_sections, nested_sections, odd_section, odd_rows, odd_lots]
IN_DOUBT += [thousands, orders]


def write(seed, change, *, options):
    """A file's text, and the positions that it stands for."""
    rng = random.Random(f"{seed} {change.__name__}")
    held = [(asset, "shares", None, None) for asset in rng.sample(ASSETS[:3], 2)]
    for asset in rng.sample(ASSETS, 2) if options else ():
        terms = rng.choice(EXPIRIES), rng.choice([47.5, 100, 6000])
        held += [(asset, kind, *terms) for kind in ("call", "put")]
    signs = [1, -1, *(rng.choice([1, -1]) for _ in held)]
    truth = {one: sign * 4 * rng.randint(1, 200) for one, sign in zip(held, signs, strict=False)}
    spell, columns = rng.choice(SPELLINGS), options and rng.random() < 0.3
    rows = [
        {"symbol": one[0] if columns or not one[2] else spell(*one), "quantity": n, "n": n}
        | dict(zip(("asset", "kind", "expiry", "strike"), one, strict=True))
        for one, n in truth.items()
    ]
    rng.shuffle(rows)
    file = File(rng, rows)
    if columns:
        file.add("Expiry", lambda row: f"{row['expiry']:%Y-%m-%d}" if row["expiry"] else "")
        file.add("Strike", lambda row: row["strike"] or "")
        file.add("Right", lambda row: row["kind"].title() if row["strike"] else "")
    for step in [*rng.sample(HARMLESS, rng.randrange(4)), change]:
        step(file)
    for step in (totals, trades):
        if rng.random() < 0.5:
            step(file)
    return file.text(), truth


def read(path, text, *, options):
    path.write_text(text)
    if options:
        return {one[:4]: one.quantity for one in read_positions(path, ASSETS)}
    found = read_holdings(path, PANEL, shares=True)
    return {(asset, "shares", None, None): n for asset, n in found.items()}


@pytest.mark.parametrize("options", [True, False])
@pytest.mark.parametrize("change", UNDERSTOOD)
def test_an_ordinary_layout_is_read_rightly_with_no_warning(tmp_path, change, options):
    for seed in range(20):
        text, truth = write(seed, change, options=options)
        assert read(tmp_path / "held.csv", text, options=options) == truth, text


@pytest.mark.parametrize("options", [True, False])
@pytest.mark.parametrize("change", IN_DOUBT)
def test_any_other_is_read_rightly_or_refused_with_the_plain_form(tmp_path, change, options):
    for seed in range(30):
        text, truth = write(seed, change, options=options)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # a warning is no excuse
            try:
                found = read(tmp_path / "held.csv", text, options=options)
            except DataError as error:
                found = truth if "symbol,quantity" in str(error) else error
        assert found == truth, text
