# ruff: noqa: RUF001
"""The fields of one asset are never taken for assets, in any language or code page."""

import numpy as np
import pandas as pd
import pytest

from meanrev.errors import DataError, DataWarning
from meanrev.feeds.reading import read_panel

pytestmark = pytest.mark.filterwarnings("error")

MON, TUE = "2024-01-15", "2024-01-16"
BARS = f"{MON},20.25,21.0,20.0,20.5,51000\n{TUE},21.0,21.75,20.75,21.25,51001\n"
CLOSES = {MON: 20.5, TUE: 21.25}
HEADERS = [
    ("日期,开盘价,最高价,最低价,收盘价,成交量", "gbk"),
    ("交易日期,开盘价(元),最高价(元),最低价(元),收盘价(元),成交量(股)", "gbk"),
    ("日期,开盘,高,低,收盘,交易量", "gbk"),
    ("日期,開盤價,最高價,最低價,收盤價,成交股數", "big5"),
    ("日期,開盤價,最高價,最低價,收盤價,成交股數", "gbk"),
    ("日付,始値,高値,安値,終値,出来高", "shift_jis"),
    ("日付,始値,高値,安値,終値,出来高", "euc_jp"),
    ("날짜,시가,고가,저가,종가,거래량", "cp949"),
    ("Дата,Открытие,Максимум,Минимум,Закрытие,Объём", "cp1251"),
    ("Data,Otwarcie,Najwyższy,Najniższy,Zamknięcie,Wolumen", "cp1250"),
    ("Tarih,Açılış,Yüksek,Düşük,Kapanış,Hacim", "cp1254"),
]


@pytest.mark.parametrize(("header", "page"), HEADERS, ids=[page for _, page in HEADERS])
def test_the_close_is_read_in_any_code_page(read, header, page):
    text = f"{header}\n{BARS}"
    assert read(text, "AAA.csv") == {"AAA": CLOSES}
    assert read(text.encode(page), "AAA.csv", encoding=page) == {"AAA": CLOSES}
    with pytest.warns(DataWarning, match="not UTF-8"):
        assert read(text.encode(page), "AAA.csv") == {"AAA": CLOSES}


def test_a_code_column_names_the_asset(read):
    text = (
        "日期,股票代码,名称,收盘价,最高价,最低价,开盘价,前收盘,涨跌额,总市值\n"
        "2024/1/16,'009001,示例公司,21.25,21.75,20.75,21.0,20.5,0.75,2.10E+09\n"
        "2024/1/15,'009001,示例公司,20.5,21.0,20.0,20.25,21.0,-0.5,2.10E+09\n"
    )
    assert read(text) == {"009001": CLOSES}


@pytest.mark.parametrize(
    ("names", "page"),
    [
        ("高峰股份,示例公司", "gbk"),
        ("平安银行,万科", "gbk"),
        ("台灣水泥,中華電信", "big5"),
        ("トヨタ自動車,日本電気", "shift_jis"),
        ("삼성전자,현대차", "cp949"),
        ("넷마블,셀트리온", "cp949"),
        ("高峰股份,宝钢", "gbk"),
        ("Газпром,Сбербанк", "cp1251"),
        ("СБЕР,ЛУКОЙЛ", "cp1251"),
        ("Nestlé,Société Générale", "cp1252"),
        ("ÄPFEL,L’Oréal", "cp1252"),
    ],
    ids=str.isascii,
)
def test_names_alone_show_the_code_page(read, names, page):
    with pytest.warns(DataWarning, match="not UTF-8.*--encoding"):
        assert list(read(f"date,{names}\n{MON},1.5,7.5\n".encode(page))) == names.split(",")


def test_a_guess_that_no_name_depends_on_is_only_noted(write):
    panel = read_panel(write(f"© Us\ndate,AAA\n{MON},1.5\n".encode("cp1252")))
    assert "cp1252" in panel.attrs["warnings"][0]


def test_one_guess_for_a_whole_folder_is_one_warning(write, tmp_path):
    for number in range(30):
        write(f"{HEADERS[0][0]}\n{BARS}".encode("gbk"), f"{number}.csv")
    with pytest.warns(DataWarning, match="and 25 more: .*gb18030") as caught:
        assert read_panel(tmp_path).shape == (2, 30)
    assert len(caught) == 1


def walk(seed, rows=60):
    return 50 * np.exp(np.cumsum(np.random.default_rng(seed).normal(0, 0.01, rows)))


def framed(columns, names):
    days = pd.bdate_range(MON, periods=len(columns[0]))
    return pd.DataFrame(dict(zip(names.split(","), columns, strict=True)), days)


def bars(names):
    path = walk(0, 60 * 8).reshape(60, 8)
    return framed([path[:, 0], path.max(axis=1), path.min(axis=1), path[:, -1]], names)


@pytest.mark.parametrize("names", ["Avaus,Ylin,Alin,Loppu", "เปิด,สูงสุด,ต่ำสุด,ปิด"], ids=str.isascii)
def test_bars_in_an_unknown_language_are_refused_with_their_close(names):
    frame, close = bars(names), names.split(",")[-1]
    with pytest.raises(DataError, match=f"prices of one bar.*value='{close}'"):
        read_panel(frame.iloc[::-1])
    assert read_panel(frame, value=close).iloc[:, 0].tolist() == frame[close].tolist()
    assert read_panel(frame, value="*").shape == (60, 4)


def test_bars_that_are_few_or_named_like_tickers_are_reported():
    for frame in (bars("Avaus,Ylin,Alin,Loppu").head(4), bars("AVA,YLIN,ALIN,LOP")):
        with pytest.warns(DataWarning, match="read as assets, but move like the prices of one bar"):
            assert read_panel(frame).shape[1] == 4


def test_quotes_and_volumes_in_an_unknown_language_are_reported():
    with pytest.warns(DataWarning, match="Osto, Myynti were read as assets.*a bid and an ask"):
        read_panel(framed([walk(0), walk(0) + 0.02], "Osto,Myynti"))
    with pytest.warns(DataWarning, match="a bid and an ask"):
        read_panel(framed([walk(0), walk(0) + 0.01], "B,A"))
    volumes = np.random.default_rng(1).integers(1000, 90_000, 60)
    with pytest.warns(DataWarning, match="Vaihto was read as an asset.*value='Hinta'"):
        read_panel(framed([walk(0), volumes], "Hinta,Vaihto"))


def test_assets_that_keep_their_order_are_assets():
    curve = [walk(0) + step for step in range(4)]
    assert read_panel(framed(curve, "VX1,VX2,VX3,VX4")).shape[1] == 4
    apart = [walk(seed) * (1 + seed) for seed in range(4)]
    assert read_panel(framed(apart, "Alpha Mills,Beta Foods,Gamma Rail,Delta Glass")).shape[1] == 4


QUOTES = f"{MON},0.712,0.713\n{TUE},0.714,0.715\n"


@pytest.mark.parametrize(
    "names",
    [
        *("BID,ASK", "bid,ask", "Bid,Offer", "BidClose,AskClose", "best_bid,best_ask", "BUY,SELL"),
        *("bidPrice,askPrice", "PX_BID,PX_ASK", "bid1,ask1", "Geld,Brief", "买入价,卖出价"),
    ],
    ids=ascii,
)
def test_a_bid_and_an_ask_need_a_choice(read, names):
    with pytest.raises(DataError, match="--value"):
        read(f"date,{names}\n{QUOTES}")
    found = read(f"date,{names}\n{QUOTES}", value=names.split(",")[1])
    assert list(found.values()) == [{MON: 0.713, TUE: 0.715}]


@pytest.mark.parametrize("mid", ["MID", "mid_price", "Midpoint", "LAST"])
def test_a_mid_is_read_beside_bid_and_ask(read, mid):
    assert read(f"date,BID,ASK,{mid}\n{MON},1.2,1.4,1.3\n", "A.csv") == {"A": {MON: 1.3}}


def test_a_volume_is_not_read_as_a_volatility(read):
    for names in ("Bid,Ask", "Öppning,Stängning"):
        with pytest.raises(DataError, match="'Vol' is too large for a volatility"):
            read(f"date,{names},Vol\n{MON},1.2,1.4,3000\n")
    assert read(f"date,Bid,Ask,Vol\n{MON},1.2,1.4,30.5\n", "A.csv") == {"A": {MON: 30.5}}


def test_bid_and_ask_among_many_tickers_are_tickers(read):
    names = ["BID", "ASK", *(f"T{letter}" for letter in "ABCDEFGHIJKL")]
    assert list(read(f"date,{','.join(names)}\n{MON}{',1.5' * 14}\n")) == names


@pytest.mark.parametrize(
    ("column", "first", "second"),
    [
        ("days", 30, 60),
        ("Tenor", "1M", "3M"),
        ("cp_flag", "C", "P"),
        ("Kesto", "1W", "2W"),
        ("expiry", MON, TUE),
    ],
)
def test_a_contract_that_changes_between_dates_is_reported(read, column, first, second):
    text = (
        f"date,ticker,{column},iv\n{MON},AAA,{first},0.2\n{TUE},AAA,{second},0.3\n"
        f"{MON},BBB,{first},0.4\n{TUE},BBB,{first},0.5\n"
    )
    with pytest.warns(DataWarning, match=f"for AAA \\({first}, {second}\\).*{column}={first}"):
        read(text)
    assert read(text, where={column: first}) == {"AAA": {MON: 0.2}, "BBB": {MON: 0.4, TUE: 0.5}}


def test_a_tenor_that_changes_between_files_or_in_one_asset_is_reported(write):
    first = write(f"date,ticker,days,iv\n{MON},AAA,30,0.2\n", "a.csv")
    second = write(f"date,ticker,Days,iv\n{TUE},AAA,60.0,0.3\n", "b.csv")
    for source in ([first, second], write(f"date,days,iv\n{MON},30,0.2\n{TUE},60,0.3\n")):
        with pytest.warns(DataWarning, match=r"'days' changes.*\(30, 60\)"):
            read_panel(source)


def test_a_tenor_that_changes_only_on_gaps_or_between_assets_is_not(read):
    text = f"date,ticker,days,iv\n{MON},A,30,0.2\n{TUE},A,60,\n{MON},B,60,0.3\n{TUE},B,60.0,0.4\n"
    assert read(text) == {"A": {MON: 0.2}, "B": {MON: 0.3, TUE: 0.4}}
