"""The finder of headers, which every kind of table shares."""

from dataclasses import replace

from meanrev.feeds.reading.headers.finder import Wanted, called, find_header, find_headers, one_of

POSITIONS = Wanted({"symbol": one_of("symbol", "name"), "quantity": one_of("qty", "quantity")})
ROWS = [
    ["Name", "A. Trader"],
    ["Name", "Symbol", "QTY."],
    ["Coca-Cola", "KO", 100],
    ["Quantity", "Symbol"],
]


def test_the_first_row_that_names_every_role_with_the_best_columns_first():
    header = find_header(ROWS, POSITIONS)
    assert (header.row, header.columns) == (1, {"symbol": [1, 0], "quantity": [2]})
    assert [header.row for header in find_headers(ROWS, POSITIONS)] == [1, 3]


def test_a_header_must_be_borne_out_and_lie_above_the_data():
    def is_late(header):
        return header.row > 1

    assert find_header(ROWS, POSITIONS, borne_out=is_late).row == 3
    stopping = replace(POSITIONS, is_data=lambda texts: "KO" in texts)
    assert find_header(ROWS, stopping, borne_out=is_late) is None


def test_a_row_that_names_too_little_stands_in_only_if_asked():
    rows = [["Statement"], ["Symbol", "Size"], ["KO", 100]]
    assert find_header(rows, POSITIONS) is None
    assert find_header(rows, POSITIONS, partly=True).row == 1


def test_one_cell_is_no_header_of_two_roles():
    assert find_header([["Stock"]], Wanted({"a": one_of("stock"), "b": called("stock")})) is None
