import pandas as pd
import pytest

from meanrev.errors import DataError
from meanrev.feeds.reading import read_sectors

SECTORS = {"AAA": "Energy", "NA": "Health Care", "CCC": "Energy"}
ROWS = "AAA,Energy\nNA,Health Care\nCCC,Energy\n"
TABLES = {
    "plain": f"ticker,sector\n{ROWS}",
    "no header": ROWS,
    "unknown ticker name": f"Aktie,Branche\n{ROWS}",
    "utf-16": f"Symbol,Sector\n{ROWS}".replace(",", "\t").encode("utf-16"),
    "untidy": "List\n\n SECTOR ; Ticker \nEnergy;AAA\nHealth Care; NA\nenergy;CCC\nn/a;DDD\nEnd",
    "repeats": f"ticker,sector\n{ROWS}aaa,ENERGY\nSource: us, 2024\n",
    "many columns": (
        "Name,Symbol,GICS Sub-Industry,Sector Code,GICS Sector\n"
        '"A, Inc.",AAA,Oil,10,Energy\nN,NA,Drugs,35,Health Care\nC,CCC,Gas,10,Energy\n'
    ),
    "json": '{"AAA": "Energy", "NA": "Health Care", "CCC": "Energy", "DDD": null}',
}


@pytest.mark.parametrize("content", TABLES.values(), ids=TABLES)
def test_sector_files(write, content):
    assert read_sectors(write(content)) == SECTORS


def test_sectors_from_memory_and_a_workbook(tmp_path):
    series = pd.Series({**SECTORS, "DDD": None})
    frame = pd.DataFrame({"name": "x", "symbol": series.index, "sector": series.to_numpy()})
    frame.to_excel(tmp_path / "s.xlsx", index=False)
    indexed = frame.set_index("symbol")
    for source in (SECTORS, series, series.to_frame(), frame, indexed, tmp_path / "s.xlsx"):
        assert read_sectors(source) == SECTORS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"ticker,sector\n{ROWS}aaa,Utilities\n", "line 5.*also in 'Energy'.*line 2"),
        ("ticker,name,sector\nA,Aa, Inc.,Energy\nB,Bb,Energy\n", "line 2.*4 cells"),
        ("Symbol,Security\nAAA,Aaa Inc\n", "named 'sector'"),
        ("date,AAA\n2024-01-15,0.5\n", "named 'sector'"),
        ("ticker,sector\nAAA,n/a\n", "no ticker has a sector"),
    ],
)
def test_bad_sector_files(write, text, message):
    with pytest.raises(DataError, match=message):
        read_sectors(write(text))


def test_a_mapping_the_wrong_way_round():
    with pytest.raises(DataError, match="Map each ticker to its sector"):
        read_sectors({"Energy": ["AAA", "CCC"]})
