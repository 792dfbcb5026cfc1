import numpy as np
import pandas as pd
import pytest

from meanrev import DataError, DataWarning
from meanrev.feeds.reading.panels import read_signed
from meanrev.feeds.reading.tables import NoTableError

pytestmark = pytest.mark.filterwarnings("error::meanrev.DataWarning")

DATES = pd.to_datetime(["2024-01-15", "2024-01-16"]).rename("date")
TABLE = pd.DataFrame({"AAA": [-0.5, 0.0], "BBB": [np.nan, 0.25]}, DATES)
ROWS = "2024-01-15,AAA,-0.5\n2024-01-16,AAA,0\n2024-01-16,BBB,0.25\n"


@pytest.fixture
def read(tmp_path):
    def read(text, what="carry", **options):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return read_signed(tmp_path / "table.csv", what, **options)

    return read


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_exact=True, check_freq=False)


@pytest.mark.parametrize("index_name", ["date", None])
@pytest.mark.parametrize(
    "names",
    [
        ["AAA"],
        ["LOW"],
        ["OPEN", "LOW"],
        ["NA", "PRC", "IV", "TIME", "DAY", "N", "BRK.B", "7203", "SPX Index", "ROOT"],
        ["alpha", "beta"],
    ],
)
def test_what_pandas_wrote_reads_back_exactly(read, names, index_name):
    rng = np.random.default_rng(0)
    shape = (260, len(names))
    values = rng.normal(size=shape) * 10.0 ** rng.integers(-9, 4, shape)
    values[rng.random(shape) < 0.2] = 0
    values[:210] = np.nan
    values[:, 1:2] = np.nan
    values[210:, 2:3] = 0
    dates = pd.bdate_range("2024-01-01", periods=260, name=index_name).as_unit(DATES.unit)
    panel = pd.DataFrame(values, dates, names)
    assert_same(read(panel.to_csv()), panel.rename_axis("date"))


@pytest.mark.parametrize(
    "text",
    [
        "date,ticker,carry\n" + ROWS,
        "date,ticker,value\n" + ROWS,
        "date,ticker,carry\n" + ROWS + ROWS,
        "date,ticker,Carry,close,settle,iv\n" + ROWS.replace("\n", ",0,7,0.3\n"),
        "date;AAA;BBB\n16.01.2024;0;0,25\n15.01.2024;\u22120,5;\n",
        "date,AAA,BBB\n2024-01-15,-$0.50,n/a\n2024-01-16,$0.00,$0.25\n",
        "date,AAA,BBB\n2024-01-15,(0.50),\n2024-01-16,0,0.25\n",
        "date,AAA,BBB\n2024-01-15,0.50-,\n2024-01-16,0,0.25\n",
        "date,AAA_carry,BBB_carry\n2024-01-15,-0.5,\n2024-01-16,0,0.25\n",
        "ticker,2024-01-15,2024-01-16\nAAA,-0.5,0\nBBB,,0.25\n",
        pd.concat({"close": TABLE + 9, "carry": TABLE}, axis=1).to_csv(),
    ],
)
def test_layouts(read, text):
    assert_same(read(text), TABLE)


def test_frames_and_folders(tmp_path):
    levels = pd.concat({"close": TABLE + 9, "spread": TABLE}, axis=1).swaplevel(axis=1)
    stamped = TABLE.shift(16, "h").tz_localize("America/Los_Angeles")
    for name, series in TABLE.items():
        series.rename("half_spread").to_frame().assign(close=7).to_csv(tmp_path / f"{name}.csv")
    for source in (TABLE[::-1], TABLE.stack(future_stack=True), levels, stamped, tmp_path):
        assert_same(read_signed(source, "spread"), TABLE)
    assert not TABLE.attrs


def test_an_unknown_column_is_read_aloud_and_keeps_its_sign(read):
    with pytest.warns(DataWarning, match="'earned' was read"):
        found = read("date,permno,earned\n2024-01-15,10001,-0.5\n2024-01-16,10001,0\n")
    assert found["10001"].tolist() == [-0.5, 0]
    assert "earned" in found.attrs["warnings"][0]


def test_columns_that_move_like_a_quote_are_assets(read):
    bid = pd.Series(np.linspace(1, 2, 30), pd.bdate_range("2024-01-01", periods=30))
    assert read(pd.DataFrame({"one": bid, "two": bid + 1e-4}).to_csv()).shape == (30, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,ticker,carry\n" + ROWS + "2024-01-16,AAA,0.1\n", "two different.*Keep one"),
        ("date,ticker,carry\n" + ROWS + "2024-01-15,AAA,-0.1\n", "two different"),
        ("date,ticker,a,b\n2024-01-15,AAA,1,2\n", "several columns"),
        ("date,ticker,close\n" + ROWS, "another measure"),
        ("date,ticker,carry (bps)\n" + ROWS, "another measure"),
        ("date,ticker,carry %\n" + ROWS, "another measure"),
        ("Date,Open,High,Low,Close\n2024-01-15,2,3,1,2\n", "several columns"),
        ("date,AAA,carry\n2024-01-15,1,2\n", "may be assets"),
        ("2024-01-15,1,2\n2024-01-16,1,2\n", "no name"),
        ('date,AAA\n2024-01-15,"-1,234"\n', "ambiguous.*decimal="),
        ("date,AAA\n2024-01-15,-1.5%\n2024-01-16,-1.5\n", "no percent sign"),
        ("date,AAA\n2024-01-15,-inf\n", "line 2.*infinite"),
        ("date,ticker,carry\n" + ROWS + "2024-01-17,AAA,soon\n", "text among"),
        ("date,AAA\n01/02/2024,-1\n", "dayfirst"),
    ],
)
def test_doubt_is_an_error(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


def test_dayfirst(read):
    assert read("date,AAA\n01/02/2024,-1\n", dayfirst=True).index[0].month == 2


@pytest.mark.parametrize("text", ["ticker,spread\nAAA,0.01\n", "AAA,0.01\nBBB,0\n", "A,B\n1,2\n"])
def test_a_table_by_asset_has_no_dates(read, text):
    with pytest.raises(NoTableError):
        read(text, "spread")
