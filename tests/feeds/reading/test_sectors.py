import pandas as pd
import pytest

from meanrev.errors import DataError, DataWarning
from meanrev.feeds.reading import read_panel, read_sectors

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
    "trailing commas": "ticker,sector\nAAA,Energy,\nNA,Health Care\nCCC,Energy,,\n",
    "Chinese header": f"股票代码,所属行业\n{ROWS}".encode("gbk"),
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
        ("ticker,name,sector\nA,Aa, Inc.,\nB,Bb,Energy\n", "line 2.*4 cells"),
        ("Name,ACME GROUP\n2024-01-15,0.5\n2024-01-16,0.6\n", "named 'sector'"),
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


PRICES = {
    "under Name": "Name,ACME GROUP\n2024-01-15,1.5\n2024-01-16,2.5\n",
    "under Symbol": "Symbol,ACME SECTOR FUND\n2024-01-15,1.5\n2024-01-16,2.5\n",
    "in the details": "Company,Acme Group\nDate,Close\n2024-01-15,1.5\n2024-01-16,2.5\n",
    "over day counts": "Name,Acme Industry\nDate,Close\n45306,1.5\n45307,2.5\n",
    "long": "Pvm,ticker,sector,close\n2024-01-15,A,Oil,1.5\n2024-01-16,A,Oil,2.5\n",
    "dates across": "ticker,sector,2024-01-15,2024-01-16\nA,Oil,1.5,2.5\n",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", PRICES.values(), ids=PRICES)
def test_prices_are_no_sector_table_whatever_the_names(write, tmp_path, text):
    write(text, "one.csv")
    write("date,ZZZ\n2024-01-15,7.5\n2024-01-16,8.5\n", "two.csv")
    assert read_panel(tmp_path).to_numpy().tolist() == [[1.5, 7.5], [2.5, 8.5]]


def test_a_frame_with_group_in_a_name_is_no_sector_table():
    frame = pd.DataFrame({"Name": ["2024-01-15", "2024-01-16"], "ACME GROUP": [1.5, 2.5]})
    assert read_panel(frame)["ACME GROUP"].tolist() == [1.5, 2.5]


def test_a_sector_table_with_dates_and_numbers_is_still_one(write, tmp_path):
    write("ticker,sector,IPO,price\nA,Oil,2001-02-03,1.5\nB,Oil,2002-03-04,2.5\n", "list.csv")
    write("date,ZZZ\n2024-01-15,7.5\n")
    with pytest.warns(DataWarning, match="list.csv is a sector table"):
        assert list(read_panel(tmp_path)) == ["ZZZ"]
