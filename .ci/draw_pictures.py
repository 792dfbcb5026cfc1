"""Draw the pictures of the README and the manual, all from simulated data: `make pictures`."""

import re
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from matplotlib.figure import Figure

import meanrev
from meanrev.analyzers import plot_ladder, plot_sharpe_vs_cost
from meanrev.drawing import style
from meanrev.feeds import simulate_contracts, simulate_shares
from meanrev.results.inspection import picture_of
from meanrev.system.files import write_atomically

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / "docs" / "pictures"


def run_from_readme(saves: str) -> dict[str, Any]:
    """The variables of the README's example that saves this picture."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    (code,) = (x for x in re.findall(r"```python\n(.*?)```", readme, re.S) if saves in x)
    variables: dict[str, Any] = {"__name__": __name__}
    with TemporaryDirectory() as folder, chdir(folder):
        exec(code, variables)
    return variables


def costs(figure: Figure) -> None:
    run_from_readme("costs.png")["analyzer"].plot(figure.subplots())


def curve(figure: Figure) -> None:
    run_from_readme("curve.png")["result"].plot(figure.subplots())


def ladder(figure: Figure) -> None:
    """The robust preset on the option chain of the tutorial."""
    contracts = simulate_contracts(assets=12, days=400)
    result = meanrev.backtest(contracts, preset="robust", unit="option", engine="arrays")
    plot_ladder(result, figure.subplots())


def of_shares() -> Iterator[tuple[str, bytes]]:
    """The three pictures of the tutorial on shares."""
    prices = simulate_shares(days=1000, planted=3)[0]
    yield "shares_basket", picture_of(meanrev.inspect_basket(prices, prices.attrs["planted"][0]))
    pairs = meanrev.backtest(prices, preset="pairs", engine="arrays")
    trip = pairs.round_trips.iloc[0]
    yield "shares_lost", picture_of(pairs.inspect_basket(trip["entry_date"], trip["basket"]))
    shares = meanrev.backtest(prices, preset="shares", engine="arrays")
    yield "shares_curve", style.render(lambda x: plot_sharpe_vs_cost(shares, x.subplots()))


if __name__ == "__main__":
    drawn = {draw.__name__: style.render(draw) for draw in (costs, curve, ladder)}
    for name, picture in (drawn | dict(of_shares())).items():
        print(write_atomically(FOLDER / f"{name}.png", picture))
