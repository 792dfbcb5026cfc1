"""Which cells of a table are read, and under which names."""

import pytest

from meanrev.errors import DataError, DataWarning, SettingsError
from meanrev.feeds.reading import read_panel

MON, TUE = "2024-01-15", "2024-01-16"
TWO = {"AAA": {MON: 0.25, TUE: 0.26}, "BBB": {MON: 0.5, TUE: 0.51}}
ROWS = f"{MON},0.25,0.5\n{TUE},0.26,0.51\n"
LONG = f"{MON},AAA,0.25\n{MON},BBB,0.5\n{TUE},AAA,0.26\n{TUE},BBB,0.51\n"
FIELD_ROWS = f"{MON},9.1,0.25,9.2,0.5\n{TUE},9.3,0.26,9.4,0.51\n"

SAME_PANEL = {
    "wide": f"date,AAA,BBB\n{ROWS}",
    "unnamed dates": f",AAA,BBB\n{ROWS}",
    "unknown date name": f"Pvm,AAA,BBB\n{ROWS}",
    "long": f"date,ticker,iv\n{LONG}",
    "long with unknown names": f"Datum,Aktie,Vola\n{LONG}",
    "row numbers": f",date,AAA,BBB\n0,{MON},0.25,0.5\n1,{TUE},0.26,0.51\n",
    "calendar columns": f"date,Year,AAA,BBB\n{MON},2024,0.25,0.5\n{TUE},2024,0.26,0.51\n",
    "months beside dates": f",month,AAA,BBB\n{MON},202401,0.25,0.5\n{TUE},202401,0.26,0.51\n",
    "range in the title": f"Range,{MON},{TUE}\n,AAA,BBB\n{ROWS}",
    "dates last": f"AAA,BBB,date\n0.25,0.5,{MON}\n0.26,0.51,{TUE}\n",
    "dates across": f"ticker,{MON},{TUE}\nAAA,0.25,0.26\nBBB,0.5,0.51\n",
    "titles and notes": f"Vols, daily\nDate:,{MON}\n\ndate,AAA,BBB\n{ROWS}\nSource: us, 2024\n",
    "units and total": f"date,AAA,BBB,\n,%,%,\n{MON},0.25,0.5,\n{TUE},0.26,0.51,\nTotal,1,2,\n",
    "repeated header": f"date,AAA,BBB\n{ROWS}date,AAA,BBB\n{ROWS}",
    "a trailing comma": f"date,AAA,BBB\n{MON},0.25,0.5\n{TUE},0.26,0.51,\n",
    "a trailing comma first": f"date,AAA,BBB\n{MON},0.25,0.5,,\n{TUE},0.26,0.51",
    "a trailing comma in the header": f"date,AAA,BBB,\n{MON},0.25,0.5,\n{TUE},0.26,0.51\n",
    "labels before dates across": f"ticker,name,{MON},{TUE}\nAAA,Aa,0.25,0.26\nBBB,Bb,0.5,0.51\n",
    "a month in a footnote": f"date,AAA,BBB\n{ROWS}January 2024\n",
    "spaces": f"date   AAA  BBB\n{MON}  0.25  0.5\n{TUE} 0.26 0.51 \n",
    "declared separator": f"sep=|\ndate|AAA|BBB\n{ROWS.replace(',', '|')}",
    "joined names": f"date,AAA.Close,AAA.IV,BBB.Close,BBB.IV\n{FIELD_ROWS}",
    "fields above": f"Price,Close,IV,Close,IV\nTicker,AAA,AAA,BBB,BBB\nDate,,,,\n{FIELD_ROWS}",
    "tickers above": f"Ticker,AAA,AAA,BBB,BBB\nPrice,Close,IV,Close,IV\nDate,,,,\n{FIELD_ROWS}",
    "merged tickers": f",AAA,,BBB,\nDates,PX_LAST,IVOL,PX_LAST,IVOL\n{FIELD_ROWS}",
    "merged header": f"Date,AAA,,BBB,\n,Close,IV,Close,IV\n{FIELD_ROWS}",
    "ticker case": f"date,ticker,iv\n{LONG}{TUE}, aaa ,0.26\n",
    "zero beside a value": f"date,ticker,iv\n{LONG}{TUE},AAA,0\n{TUE},BBB,\n",
}


@pytest.mark.filterwarnings("ignore:.*(read as the tickers|differ only in case)")
@pytest.mark.parametrize("text", SAME_PANEL.values(), ids=SAME_PANEL)
def test_layouts_give_one_panel(read, text):
    assert read(text) == TWO


@pytest.mark.parametrize(
    "names",
    ["OPEN,LOW", "NA,NAN", "DATE,TIME", "ROOT,RIC", "DAY,ID", "7203,6758", "INF,NULL", "Aa,AA"],
)
def test_tickers_that_look_like_other_things(read, names):
    assert read(f"date,{names}\n{ROWS}") == dict(zip(names.split(","), TWO.values(), strict=True))


def test_iv_among_tickers_is_a_ticker_and_says_so(read):
    with pytest.warns(DataWarning, match="IV was read as a ticker"):
        found = read(f"date,OPEN,IV,AAA,BBB\n{FIELD_ROWS}")
    assert list(found) == ["OPEN", "IV", "AAA", "BBB"]


@pytest.mark.parametrize(
    "names",
    [
        "iv,AAA,BBB,CCC",
        "Close,AAA,BBB,CCC",
        "o,h,l,c",
        "x open,x high,x low,x end",
        "IV,LOW,OPEN,HV",
    ],
)
def test_columns_that_may_be_assets_or_fields_need_an_answer(read, names):
    text = f"date,{names}\n{FIELD_ROWS}"
    with pytest.raises(DataError, match=r"value='\*' \(--value"):
        read(text)
    assert list(read(text, value="*")) == names.split(",")


@pytest.mark.parametrize(
    "names",
    [
        "Open,Close,Adj Close,Volume",
        "close,impliedVolatility,iv_rank,hv",
        "PX_LAST,HIST_CALL_IMP_VOL,PX_VOLUME,earnings_days",
        "CLOSE,IV30,HV,SKEW",
        "1. open,4. close,2. high,3. low",
        "Vol.,Price,High,Low",
    ],
)
def test_implied_volatility_then_a_close_is_preferred(read, names):
    assert read(f"date,{names}\n{FIELD_ROWS}", "AAA_History.csv") == {"AAA": TWO["AAA"]}


@pytest.mark.parametrize("names", ["iv30,iv60,hv,close", "call_iv,put_iv,hv,close"])
def test_two_volatilities_need_value(read, names):
    text = f"date,{names}\n{FIELD_ROWS}"
    with pytest.raises(DataError, match=r"more than one column.*--value"):
        read(text)
    assert read(text, "AAA.csv", value=names.split(",")[1].upper()) == {"AAA": TWO["AAA"]}


@pytest.mark.parametrize("cell", ["", "pending"])
def test_a_useless_volatility_column_is_not_replaced_by_the_close(read, cell):
    with pytest.raises(DataError, match="--value"):
        read(f"date,ticker,close,iv\n{MON},AAA,101.5,{cell}\n")


def test_na_is_a_ticker_in_a_long_table(read):
    assert read(f"date,symbol,iv\n{MON},NA,0.2\n{TUE},NA,0.3\n") == {"NA": {MON: 0.2, TUE: 0.3}}


def test_a_value_with_no_ticker_is_an_error(read):
    with pytest.raises(DataError, match=r"line 6, column 'ticker'.*no ticker"):
        read(f"date,ticker,iv\n{LONG}{TUE},,0.3\n")


def test_yahoo_null_row_becomes_a_row_of_gaps(write):
    text = f"Date,Open,High,Low,Close,Volume\n{MON},1,3,1,2.5,0\n{TUE},null,null,null,null,null\n"
    panel = read_panel(write(text, "AAA.csv"))
    assert panel["AAA"].fillna(-1).tolist() == [2.5, -1]


@pytest.mark.parametrize("header", ["DATE", "observation_date"])
def test_fred_headers_and_gaps(write, header):
    panel = read_panel(write(f"{header},XCLS\n2024-01-12,.\n{MON},\n{TUE},13.5\n"))
    assert panel["XCLS"].fillna(-1).tolist() == [-1, -1, 13.5]


def test_cboe_preamble_and_impossible_candle(read):
    text = (
        "Furnished without responsibility for accuracy,,,,\n"
        "Date,VIX Open,VIX High,VIX Low,VIX Close\n"
        "01/12/2024,41.60,13.1,12.2,12.83\n01/16/2024,n/a,oops,n/a,13.07\n"
    )
    assert read(text) == {"VIX": {"2024-01-12": 12.83, TUE: 13.07}}


SURFACE = (
    "secid,date,days,cp_flag,impl_volatility,impl_strike\n"
    f"7.0,{MON},30.0,C,0.21,1.5\n7.0,{MON},30.0,P,0.22,1.6\n"
    f"7.0,{MON},60.0,C,0.23,1.7\n7.0,{MON},60.0,P,0.24,1.8\n"
)


def test_a_conflict_names_both_lines_and_the_columns_to_filter_on(read):
    with pytest.raises(DataError) as caught:
        read(SURFACE)
    for part in (MON, "line 2", "line 3", "days (30, 60)", "cp_flag", "--where", "--duplicates"):
        assert part in str(caught.value)
    assert "impl_strike" not in str(caught.value)


@pytest.mark.parametrize("days", [60, 60.0, "60", [60, 90]])
def test_where_matches_numbers_and_any_case(read, days):
    assert read(SURFACE, where={"Days": days, "cp_flag": "p"}) == {"7": {MON: 0.24}}


@pytest.mark.parametrize(
    ("where", "message"), [({"days": 45}, "choose among 30"), ({"tenor": 1}, "no such column")]
)
def test_where_that_matches_nothing(read, where, message):
    with pytest.raises(DataError, match=message):
        read(SURFACE, where=where)


@pytest.mark.parametrize(("rule", "expected"), [("first", 0.25), ("last", 0.75), ("mean", 0.5)])
def test_duplicate_rules_pass_over_gaps_and_zeros(read, rule, expected):
    text = f"date,AAA\n{MON},\n{MON},0.25\n{MON},0.75\n{MON},0\n"
    assert read(text, duplicates=rule) == {"AAA": {MON: expected}}


BROKEN = {
    "short row": (f"date,AAA,BBB\n{MON},0.25\n{TUE},0.26,0.5\n", "line 2: the row has 2 cells"),
    "long row": (f"date,AAA,BBB\n{ROWS}2024-01-17,0,25,\n", "line 4: the row has 4 cells"),
    "thousands before a gap": (f"date,AAA,BBB\n{MON},998.5,3\n{TUE},1,002.5,\n", "line 3.*4 cells"),
    "a comma in a name": (
        f"date,name,open,close,volume\n{MON},A,1.5,2.5,7\n{TUE},A, Inc.,1.6,2.6,\n",
        "line 3: the row has 6 cells",
    ),
    "short among padded rows": (
        f"date,AAA,BBB\n{MON},0.25,0.5,\n{TUE},0.26,0.5,\n2024-01-17,0.5,\n",
        "line 4: the row has 3 cells",
    ),
    "cut in a month": (f"date,AAA,BBB\n{ROWS}2024-01", "line 4: '2024-01' is not a date"),
    "bare decimal commas": (f"date,AAA\n{MON},0,25\n{TUE},0,26\n", "line 2: the row has 3 cells"),
    "cut in a row": (f"date,AAA,BBB\n{ROWS}2024-01-17,0.2", "line 4.*cut short"),
    "cut in a date": (f"date,AAA,BBB\n{ROWS}2024-0", "line 4: '2024-0' is not a date"),
    "open quote": (f'date,AAA,BBB\n{MON},"0.25,0.5\n{TUE},0.26,0.5\n', "line 2.*quotation"),
    "bad first date": (f"date,AAA,BBB\n2024-01-1x,0.1,0.2\n{ROWS}", "line 2.*not a date"),
    "undated values": (f"date,AAA,BBB\n{ROWS},0.1,0.2\n", "line 4: the row has no date"),
    "second table": (f"date,AAA,BBB\n{ROWS}date,BBB,AAA\n2024-01-17,1,2\n", "line 4.*one table"),
    "unnamed column": (f"date,AAA,\n{ROWS}", "column 3 has numbers but no name"),
    "no header": (ROWS, "no name"),
    "one name twice": (f"date,AAA,AAA\n{ROWS}", "Two columns have that name"),
    "blocks": (f"date,AAA,date,BBB\n{MON},0.2,{TUE},0.3\n", "second set of dates"),
    "field blocks": (f"date,close,date,iv\n{MON},9,{TUE},0.3\n", "second set of dates"),
    "no values": (f"date,Open,High,Low\n{MON},1,2,1\n", "no column is named like"),
    "header only": ("date,AAA\n", "no rows of dates"),
    "empty": ("", "empty"),
    "web page": ("<!DOCTYPE html><p>Sign in</p>", "web page"),
}


@pytest.mark.parametrize(("text", "message"), BROKEN.values(), ids=BROKEN)
def test_broken_tables_are_refused_by_file_and_line(read, text, message):
    with pytest.raises(DataError, match=message) as caught:
        read(text)
    assert "iv.csv" in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [("long with unknown names", "'Aktie' was read as the tickers"), ("ticker case", "AAA/aaa")],
)
def test_guesses_about_tickers_are_warnings(read, text, message):
    with pytest.warns(DataWarning, match=message):
        read(SAME_PANEL[text])


def test_initials_of_a_bar_beside_vol_are_no_tickers(read):
    with pytest.raises(DataError, match=r"may be assets, or fields.*--value c\)"):
        read(f"date,o,h,l,c,vol\n{MON},2.5,3.5,1.5,2.0,9\n")


def test_a_padded_file_cut_inside_its_last_number(read):
    rows = "".join(f"2024-01-{day},{day}.50,\n" for day in range(13, 18))
    assert read(f"date,AAA\n{rows}"[:-1])["AAA"]["2024-01-17"] == 17.5
    with pytest.raises(DataError, match=r"line 6.*cut short"):
        read(f"date,AAA\n{rows}"[:-4])


def test_tickers_inside_longer_names(read):
    assert list(read(f"date,AAA_IV,BRK.B_IV\n{ROWS}")) == ["AAA", "BRK.B"]
    assert len(read(f"date,AAA US Equity,IV US Equity\n{ROWS}")) == 2


def test_one_field_among_unknown_columns_is_reported(read):
    with pytest.warns(DataWarning, match="fields of one asset"):
        assert len(read(f"date,aaa_px,aaa_iv,bbb_px,ccc_px\n{FIELD_ROWS}")) == 1


def test_a_text_column_in_a_wide_table_is_reported(read):
    with pytest.warns(DataWarning, match="not read: 'remark'"):
        assert read(f"date,AAA,BBB,remark\n{MON},0.25,0.5,ok\n{TUE},0.26,0.51,\n") == TWO


@pytest.mark.parametrize(
    "option",
    [
        {"duplicates": "drop"},
        {"dayfirst": "yes"},
        {"where": "days=30"},
        {"decimal": ";"},
        {"encoding": "klingon"},
        {"value": 3},
    ],
)
def test_bad_options(read, option):
    with pytest.raises(SettingsError, match=f"--{next(iter(option))}"):
        read(SAME_PANEL["wide"], **option)
