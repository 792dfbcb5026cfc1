"""Tables of tickers and amounts, as brokers export them and people type them."""

import pandas as pd
import pytest

from meanrev.errors import DataError, DataWarning
from meanrev.feeds.positions import read_holdings

pytestmark = pytest.mark.filterwarnings("error")

ASSETS = ["KO", "BRK.B", "NA"]
EXPECTED = {"KO": 1200, "BRK.B": -30}


def held(source, assets=ASSETS, **options):
    closes = pd.DataFrame([{asset: 400.0 if asset == "BRK.B" else 61.0 for asset in assets}])
    return read_holdings(source, closes, shares=True, **options)


@pytest.fixture
def read(tmp_path):
    def read(text, assets=ASSETS, **options):
        (tmp_path / "held.csv").write_text(text, encoding="utf-16")
        return held(tmp_path / "held.csv", assets, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "ticker,contracts\nko,1200\nBRK-B,-30\nGM,0\n",
        "KO,1200\nBRK.B,(30)",
        "KO,+1200\nBRK.B,30-",
        "KO 1200\nBRK.B  -30\n",
        "1200\tKO\n-30\tBRK.B\n",
        "KO;1.200,00\nBRK.B;-30,0\n",
        "Symbol;Qty;Kurs\nKO;1.200;61,25\nBRK.B;-30;400\n",
        'Positions\nAccount,12345\n\nSymbol,Description,Qty (Quantity),Price\nKO,Coke,"1,200",'
        "$61.25\nBRK/B,Berkshire,(30),$400.10\nCash,--,--,--\nTotal,,1170,\nPrices are delayed\n",
        "Symbol,Side,Size\nKO,Long,1200\nBRK.B,SHORT,30\n",
        "Symbol,Position,Qty\nKO,Buy,1200\nBRK.B,Sell,-30\n",
        "Symbol,Type,Qty\nKO,Margin,1200\nBRK.B,Short,-30\n",
        "Symbol,Position %,Shares\nKO,90,1200\nBRK.B,10,-30\n",
    ],
)
def test_exports_and_typed_tables(read, text):
    assert read(text) == EXPECTED


def test_frames_and_workbooks(tmp_path):
    frame = pd.DataFrame({"Symbol": ["KO", "BRK.B"], "Qty": [1200, -30], "Price": [61.2, 400]})
    frame.to_excel(tmp_path / "held.xlsx")
    for source in (frame, frame.set_index("Symbol"), pd.Series(EXPECTED), tmp_path / "held.xlsx"):
        assert held(source) == EXPECTED


def test_small_cases(read):
    assert read("ticker,qty\n") == {}
    assert read("NA,0.125\nKO,0\n") == {"NA": 0.125, "KO": 0}
    assert read('KO,"1,200"\n', decimal=".") == {"KO": 1200}
    assert read("KO,5\n", ["KO", "ko"]) == {"KO": 5}
    with pytest.warns(DataWarning, match="'Anzahl' was read"):
        assert read("Aktie;Anzahl\nKO;1,5\n") == {"KO": 1.5}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ticker,qty\nKO,1\nGM,2\n", "line 3: GM is not among the assets"),
        ("ticker,qty\nNYSE: KO,1\n", "not among"),
        ("ticker,qty\nMAX,1\n", "not among"),
        ("ticker,qty\nNA,1\nKO;2\n", "one cell"),
        ("GM,2\nKO,1\n", "GM is not among"),
        ("ticker,qty\nKO,1\n,2\n", "no symbol"),
        ("ticker,qty\nKO,1\nKO,1\n", "listed 2 times"),
        ("ticker,qty\nBRK.B,1\nbrk-b,2\n", "listed 2 times"),
        ("ticker,qty,position\nKO,1,2\n", "several columns"),
        ("KO,1,61.5\n", "several columns"),
        ("ticker,Market Value\nKO,6000\n", "another measure"),
        ("ticker,Size (USD)\nKO,6000\n", "another measure"),
        ("ticker,qty,price\nKO,,61.5\n", "no quantity"),
        ("KO,ten\nNA,5\n", "not a number"),
        ("ticker,qty\nKO,5%\n", "percentage"),
        ('ticker,qty\nKO,"1,200"\n', "ambiguous"),
        ("ticker;qty\nKO;1.200\n", "ambiguous"),
        ("ticker;qty\nKO;1.5\nNA;1,5\n", "not a number like"),
        ("ticker,qty\nKO,1,200\n", "3 cells"),
        ("ticker,side,qty\nKO,long,-5\n", "sign in doubt"),
        ("ticker,side,qty\nKO,cover,5\n", "sign in doubt"),
        ("ticker,term,qty\nKO,Short,5\n", "sign in doubt"),
        ("KO,S,5\n", "sign in doubt"),
        ("hello\n", "no table of positions"),
    ],
)
def test_ambiguity_is_an_error(read, text, cause):
    with pytest.raises(DataError, match=cause):
        read(text)
