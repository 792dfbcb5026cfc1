"""Draw the pictures of the README and the manual, all from simulated data: `make pictures`."""

from pathlib import Path

from matplotlib.figure import Figure

import meanrev
from meanrev.analyzers import plot_ladder
from meanrev.drawing import style
from meanrev.feeds import simulate_contracts, simulate_panel
from meanrev.settings.catalogue import Settings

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


if __name__ == "__main__":
    for draw in (curve, basket, ladder):
        path = FOLDER / f"{draw.__name__}.png"
        path.write_bytes(style.render(draw))
        print(path)
