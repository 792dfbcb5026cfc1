"""Which spellings of a ticker are one asset."""

import pytest

from meanrev.errors import DataWarning
from meanrev.panels.panel import match_sectors, ticker_key

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("JETS US Equity", "JETS"),
        ("jets  us", "JETS Equity"),
        ("BRK/B US Equity", "brk-b"),
        ("VOD LN Equity", "VOD LN"),
    ],
)
def test_spellings_of_one_listing_match_both_ways(first, second):
    assert ticker_key(first) == ticker_key(second)
    assert match_sectors([first], {second: "Air"}) == ["Air"]
    assert match_sectors([second], {first: "Air"}) == ["Air"]


def test_different_listings_have_different_keys():
    names = ["BA US Equity", "BA LN Equity", "BA.L", "BA Index", "BA Comdty", "BA/ LN Equity"]
    assert len(set(map(ticker_key, names))) == len(names)


@pytest.mark.parametrize("names", [("VOD LN Equity", "VOD"), ("VIX Index", "vix")])
def test_another_market_matches_a_bare_ticker_with_a_warning(names):
    for asset, row in (names, names[::-1]):
        with pytest.warns(DataWarning, match=f"{asset} to {row}"):
            assert match_sectors([asset], {row: "One"}) == ["One"]


def test_two_markets_never_match():
    table = {"BA US Equity": "Air", "T": "Phones"}
    assert match_sectors(["BA LN Equity", "T"], table) == [None, "Phones"]


def test_a_bare_row_goes_to_one_listing_at_most():
    with pytest.warns(DataWarning, match="several listings: BA LN Equity"):
        assert match_sectors(["BA US Equity", "BA LN Equity"], {"BA": "Air"}) == ["Air", None]


def test_a_bare_asset_does_not_choose_among_listings():
    table = {"T US Equity": "Phones", "T CN Equity": "Towers", "X": "Steel"}
    with pytest.warns(DataWarning, match="several listings: T"):
        assert match_sectors(["T", "X"], table) == [None, "Steel"]
    assert match_sectors(["t cn equity", "T US"], table) == ["Towers", "Phones"]


def test_the_same_spelling_comes_first():
    table = {"JETS": "One", "JETS US Equity": "Two"}
    assert match_sectors(table, table) == ["One", "Two"]
