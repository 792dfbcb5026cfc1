"""The one finder of headers. Each kind of table declares what its header must name."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from meanrev.feeds.reading.tables import HEADER_ROWS, Grid
from meanrev.feeds.reading.vocabulary import Ranking, key_of, text_of

Rows = Grid | Iterable[Sequence[object]]


@dataclass(frozen=True)
class Header:
    """A row that names columns.

    Attributes:
        columns: For each role that it names, the positions that could play it, the best first.
    """

    row: int
    names: list[str]
    columns: dict[str, list[int]]

    @property
    def count(self) -> int:
        """How many roles it names. One cell counts once."""
        return min(len(self.columns), len({at for x in self.columns.values() for at in x}))


@dataclass(frozen=True)
class Wanted:
    """What the header of one kind of table must name.

    Attributes:
        roles: For each role, how well a name suits it: lower is better, and None is not at all.
        enough: How many of the roles make a header, if not all of them.
        may_be: Whether a row could be a header at all. A remark or a row of numbers cannot.
        is_data: Whether a row that is no header shows that the table has begun without one.
    """

    roles: Mapping[str, Ranking]
    enough: int | None = None
    may_be: Callable[[list[str]], bool] = any
    is_data: Callable[[list[str]], bool] = lambda _: False

    def read(self, names: list[str], row: int = 0) -> Header:
        """The roles that these names play, however few."""
        columns = {}
        for role, ranking in self.roles.items():
            ranks = [(rank, at) for at, rank in enumerate(map(ranking, names)) if rank is not None]
            if ranks:
                columns[role] = [at for _, at in sorted(ranks)]
        return Header(row, names, columns)

    def is_met(self, header: Header) -> bool:
        return header.count >= (self.enough or len(self.roles))


def one_of(*names: str) -> Ranking:
    """A role's names, the best first. Case and punctuation do not count."""
    ranks = {key_of(name): rank for rank, name in reversed(list(enumerate(names)))}
    return lambda name: ranks.get(key_of(name))


def called(wanted: str) -> Ranking:
    """The name that a caller gave: as written, else in any case, else with any punctuation."""
    forms: tuple[Callable[[str], str], ...] = (str, str.casefold, key_of)
    targets = [(form, target) for form in forms if (target := form(text_of(wanted)))]
    return lambda name: next((at for at, (f, x) in enumerate(targets) if f(name) == x), None)


def find_header(
    rows: Rows,
    wanted: Wanted,
    *,
    borne_out: Callable[[Header], object] = bool,
    partly: bool = False,
) -> Header | None:
    """The first of the top rows that names enough, and that the cells below it bear out.

    With `partly`, the row that names most stands in, so that a refusal can say what it lacks.
    """
    best = None
    for row, names in islice(enumerate(_texts(rows)), HEADER_ROWS):
        header = wanted.read(names, row) if wanted.may_be(names) else Header(row, names, {})
        if wanted.is_met(header) and borne_out(header):
            return header
        if partly and header.columns:
            best = header if best is None or header.count > best.count else best
        elif wanted.is_data(names):
            break
    return best


def find_headers(rows: Rows, wanted: Wanted) -> Iterator[Header]:
    """Every row that names enough, however far down, for a file of several sections."""
    for row, names in enumerate(_texts(rows)):
        if wanted.may_be(names) and wanted.is_met(header := wanted.read(names, row)):
            yield header


def _texts(rows: Rows) -> Iterator[list[str]]:
    if isinstance(rows, Grid):
        return map(rows.texts, range(len(rows.lines)))
    return (list(map(text_of, row)) for row in rows)
