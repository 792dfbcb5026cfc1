"""Draw the pictures of the README and the manual, all from simulated data: `make pictures`."""

from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

import meanrev
from meanrev.analyzers import plot_ladder, plot_sharpe_vs_cost
from meanrev.drawing import style
from meanrev.feeds import simulate_contracts, simulate_panel, simulate_shares
from meanrev.results.inspection import picture_of
from meanrev.settings.catalogue import Settings
from meanrev.system.files import write_atomically

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "pictures"


def curve(figure: Figure) -> None:
    """What the README's five lines draw."""
    result = meanrev.backtest(*simulate_panel(), commission=0.0009, engine="arrays")
    plot_ladder(result, figure.subplots())


def basket(figure: Figure) -> None:
    """The first basket of that market, on the bars that it was fitted to and those that follow."""
    panel, sectors = simulate_panel()
    fitted, held = Settings.in_sample, Settings.out_of_sample
    window = panel.iloc[:fitted]
    pool = meanrev.find_pools(window, sectors)[0]
    weights = meanrev.fit_basket(window[list(pool.assets)], size=3).weights
    weights = weights[weights != 0]
    legs = panel[weights.index].iloc[: fitted + held].reset_index(drop=True)
    value = legs @ weights

    above, below = figure.subplots(2, sharex=True)
    for asset, weight in weights.items():
        above.plot(legs[asset], linewidth=1, label=f"{weight:+.2f} of {asset}")
    below.plot(value, color="black", linewidth=1)
    below.axhline(value.iloc[:fitted].mean(), color=style.GREY, linestyle="--", label="its mean")
    below.axvspan(fitted, fitted + held, color=style.GREY, alpha=0.15, label="after the fit")
    style.finish(above, "Three legs", "", "Volatility", simulated=True)
    style.finish(below, "Their basket", "Bar", "Value", simulated=True)
    for ax in (above, below):
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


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
    drawn = {draw.__name__: style.render(draw) for draw in (curve, basket, ladder)}
    for name, picture in (drawn | dict(of_shares())).items():
        print(write_atomically(FOLDER / f"{name}.png", picture))
