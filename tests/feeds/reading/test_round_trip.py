"""Random panels, written in random dialects, read back equal."""

import contextlib
import csv
import datetime as dt
import gzip
import io
import json
import random
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest

from meanrev.errors import DataError
from meanrev.feeds.reading import read_panel

pytestmark = pytest.mark.filterwarnings("ignore::meanrev.errors.DataWarning")

TICKERS = [
    "AAPL",
    "NA",
    "BRK.B",
    "LOW",
    "OPEN",
    "C",
    "^VIX",
    "7203",
    "Nestlé",
    "DATE",
    "NAN",
    "RIC",
]
GAPS = ["", ".", "n/a", "null", "#N/A N/A", "-", "NaN"]
DATE_FORMATS = [
    *("%Y-%m-%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%B %d, %Y"),
    *("%Y-%m-%d 16:00:00", "%Y-%m-%dT00:00:00+09:00", "%m/%d/%y", "excel"),
]


def random_panel(rng):
    # Twenty weekdays always include a day past the 12th, which settles the order.
    start = dt.date(1995, 1, 1) + dt.timedelta(rng.randrange(10_000))
    dates = pd.bdate_range(start, periods=rng.randint(20, 30))
    names = rng.sample(TICKERS, rng.randint(2, 5))
    digits = rng.choice([2, 4, 17])
    values = [
        [np.nan if rng.random() < 0.15 else round(rng.uniform(0.05, 2), digits) for _ in names]
        for _ in dates
    ]
    return pd.DataFrame(values, dates, names)


def lay_out(panel, rng, date, number):
    """`{name: rows}`: one wide table, one long one, or a table for each ticker."""
    case = rng.choice([str.lower, str.upper, str.title])
    rows = list(zip(panel.index, panel.to_numpy().tolist(), strict=True))[:: rng.choice([1, -1])]
    layout = rng.choice(["wide", "long", "each"])
    if layout == "wide":
        body = [[date(day), *map(number, values)] for day, values in rows]
        return {"table": [[case("date"), *panel], *body]}
    if layout == "long":
        body = [
            [name, date(day), number(101.25), number(value)]
            for day, values in rows
            for name, value in zip(panel, values, strict=True)
        ]
        rng.shuffle(body)
        return {"table": [list(map(case, ["symbol", "trade_date", "close", "implied vol"])), *body]}
    return {
        name: [
            list(map(case, ["date", "open", "close"])),
            *([date(day), number(7.5), number(values[at])] for day, values in rows),
        ]
        for at, name in enumerate(panel)
    }


def write_text(panel, rng, folder):
    delimiter, date_format = rng.choice(",;\t|"), rng.choice(DATE_FORMATS)
    mark, percent, gap = rng.choice(".,"), rng.random() < 0.2, rng.choice(GAPS)
    pad = rng.choice(["", " "])

    def date(day):
        serial = (day - pd.Timestamp("1899-12-30")).days
        return str(serial) if date_format == "excel" else day.strftime(date_format)

    def number(value):
        text = f"{Decimal(repr(value)) * 100:f}%" if percent else repr(value)
        return gap if value != value else text.replace(".", mark)

    for name, rows in lay_out(panel, rng, date, number).items():
        rows = [[f"{pad}{cell}{pad}" for cell in row] for row in rows]
        if gap and rng.random() < 0.3:
            rows = [row + [""] * rng.randrange(2) for row in rows]
        rows.insert(rng.randrange(1, len(rows)), rng.choice([[], [""] * len(rows[0])]))
        above = rng.choice([[], [["Vols, daily; provisional"], []], [["Exported", "2024-05-17"]]])
        below = rng.choice([[], [[], ["Source: a vendor, 2024"]]])
        stream = io.StringIO()
        csv.writer(
            stream,
            delimiter=delimiter,
            lineterminator=rng.choice(["\n", "\r\n", "\r"]),
            quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        ).writerows(above + rows + below)
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
        content = stream.getvalue().encode(encoding)
        if rng.random() < 0.2:
            (folder / f"{name}.csv.gz").write_bytes(gzip.compress(content))
        elif rng.random() < 0.2:
            with zipfile.ZipFile(folder / "packed.zip", "a") as archive:
                archive.writestr(f"data/{name}.csv", content)
        else:
            (folder / f"{name}.csv").write_bytes(content)


def write_workbook(panel, rng, folder):
    book = openpyxl.Workbook()
    gap = rng.choice([None, *GAPS])
    tables = lay_out(panel, rng, pd.Timestamp.date, lambda value: gap if value != value else value)
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        for row in rng.choice([[], [["A title"], []]]) + rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")


def write_json(panel, rng, folder):
    tables = lay_out(panel, rng, str, lambda value: None if value != value else value)
    for name, (header, *rows) in tables.items():
        if len(set(header)) < len(header):  # the ticker DATE
            header[0] = "day"
        records = [dict(zip(header, row, strict=True)) for row in rows]
        (folder / f"{name}.json").write_text(json.dumps(records))


CASES = [(write_text, 200), (write_workbook, 20), (write_json, 20)]


@pytest.mark.parametrize(("writer", "count"), CASES)
def test_random_dialects_read_back_equal(tmp_path, writer, count):
    for seed in range(count):
        rng = random.Random(seed)
        panel = random_panel(rng)
        if writer is write_workbook:
            panel = panel.round(10)  # openpyxl writes 16 digits
        folder = tmp_path / str(seed)
        folder.mkdir()
        writer(panel, rng, folder)
        found = read_panel(folder)
        assert sorted(found) == sorted(panel), seed
        assert list(found.index) == list(panel.index), seed
        np.testing.assert_array_equal(found[panel.columns], panel, err_msg=f"seed {seed}")


def test_a_file_cut_anywhere_never_gives_a_wrong_number_unannounced(write):
    rows = [f"2024-01-{day},{day}.{day}0,{day + 9}.{day}0\n" for day in range(13, 22)]
    text = "date,AAA,BBB\n" + "".join(rows)
    whole = pd.read_csv(io.StringIO(text), index_col=0, parse_dates=True)
    read = 0
    for end in range(len(text) // 2, len(text)):
        with contextlib.suppress(DataError):
            found = read_panel(write(text[:end]))
            assert (found.isna() | (found == whole.loc[found.index])).all(axis=None), text[:end]
            read += 1
    assert read >= 8
