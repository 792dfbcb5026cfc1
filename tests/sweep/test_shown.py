"""`meanrev sweep`, its files, and every number that it shows."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from meanrev import SettingsError, run_sweep
from meanrev.analyzers import plot_heat_map, save_results, write_report
from meanrev.report.figures.sweep import draw_walk
from meanrev.report.terminal import print_sweep
from meanrev.run_backtest import main
from meanrev.settings import flags
from tests.markets import SHORT, market, ragged

pytestmark = pytest.mark.filterwarnings("ignore::meanrev.DataWarning")
FIXED = {"jobs": 1, "choose_after": 20, "choose_every": 7, "out_of_sample": 20, "pool_size": (4, 5)}
GRID = {"criterion": ["pca", "box_tiao"], "band": [0, 3], "in_sample": [45, 60, 70]}
COSTS = [0.0, 0.001]
# Each file, and the column that indexes it.
TABLES = {"table": None, "returns": "date", "walk_forward": "cost", "walk_forward_returns": "date"}
TABLES |= {"choices": None, "overfitting": "cost", "best": "cost"}
FLAGS = "--out-of-sample 20 --pool-size 4 5 --choose-after 20 --choose-every 7 --jobs 1"


@pytest.fixture(scope="module")
def sweep():
    return run_sweep(ragged(seed=4), grid=GRID, costs=COSTS, **FIXED)


def run_command(folder, *more):
    """The same sweep, from the command line."""
    ragged(seed=4).to_csv(data := folder / "iv.csv")
    grid = "--grid criterion=pca,box_tiao --grid band=0,3 --grid in-sample=45,60,70"
    words = f"{FLAGS} --costs 0,0.001".split()
    return main(
        ["sweep", *grid.split(), str(data), *words, "--out", str(folder / "results"), *more]
    )


def page_of(sweep, folder):
    return words_of(write_report(sweep, folder / "report.html").read_text("utf-8"))


def words_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def test_the_command_saves_tables_that_read_back_whole(sweep, tmp_path, capsys):
    assert run_command(tmp_path, "--json") == 0
    summary, out = json.loads(capsys.readouterr().out), tmp_path / "results"
    assert summary == json.loads((out / "summary.json").read_text())
    assert (summary["format"], summary["kind"], summary["grid"]) == (1, "sweep", GRID)
    assert len(list(out.glob("checkpoints/*/batch-*.npz"))) == 6
    others = {"report.html", "heat_map.png", "walk_forward.png", "tables.json"}
    assert set(summary["files"]) == {f"{name}.csv" for name in TABLES} | others
    for name, index in TABLES.items():
        ours = getattr(sweep, name).rename(columns=str)
        dated = ["date"] * (index == "date" or "date" in ours)
        saved = pd.read_csv(out / f"{name}.csv", index_col=index, parse_dates=dated)
        loosely = dict.fromkeys(
            ("check_dtype", "check_index_type", "check_names", "check_freq"), False
        )
        saved = saved.assign(reason="") if "reason" in saved else saved
        pd.testing.assert_frame_equal(saved, ours, rtol=1e-6, **loosely)


def test_the_terminal_and_the_report_show_the_tables_numbers_in_order(sweep, tmp_path, capsys):
    assert run_command(tmp_path, "--verbose") == 0
    page = page_of(sweep, tmp_path)
    walk, best, luck = (x.loc[0.001] for x in (sweep.walk_forward, sweep.best, sweep.overfitting))
    band = f"{walk.sharpe_low:.2f} to {walk.sharpe_high:.2f}"
    cells = sweep.table.query("cost == 0.001 and criterion == 'pca'").groupby("band")
    last = sweep.settings_of(sweep.choices["combination"].iloc[-1])
    expected = [
        f"a Sharpe ratio of {walk.sharpe:.2f} (95%: {band})",
        "Simulated data:",
        "12 combinations of criterion, band, in_sample, at 2 costs",
        f"from {sweep.choices['date'][0].date()}: every 7 bars",
        f"0.001 {walk.sharpe:.2f} {band} {walk.hindsight_sharpe:.2f} {walk.total_return:.1%} "
        f"{walk.max_drawdown:.1%} {walk.switches}",
        f"0.001 {best.deflated_sharpe:.3f} {luck.probability:.0%} {luck.probability_of_loss:.0%}",
        "pca {:.2f} {:.2f}".format(*cells["common_sharpe"].median()),
        f"0.001 {best.criterion} {best.band:g} {best.in_sample} {best.common_sharpe:.2f}",
    ]
    assert f"in hindsight has {walk.hindsight_sharpe:.2f} on the same bars" in page
    for text in (" ".join(capsys.readouterr().out.split()), page):
        places = [text.index(words) for words in expected]
        assert places == sorted(places)
        assert "criterion={criterion}, band={band:g}, in_sample={in_sample}".format(**last) in text
        assert f"up to {sweep.walk_forward['stale_legs'].max()} legs" in text
    switch = sweep.choices.query("cost == 0.001 and switched").iloc[-1]
    paid = f"{switch.past_sharpe:.2f} {switch.switch_cost:.3%}"
    assert f"in_sample={last['in_sample']} {paid}" in page
    shown = [walk.sharpe, walk.hindsight_sharpe, best.deflated_sharpe, luck.probability]
    assert repr(sweep).split()[-4:] == list(map(format, shown, (".2f", ".2f", ".3f", ".0%")))
    assert "simulated data" in repr(sweep)
    assert "simulated data" in sweep._repr_html_()


@pytest.mark.parametrize(
    ("y", "x", "cost"), [("in_sample", "criterion", 0.0), ("band", "cost", None)]
)
def test_a_heat_map_has_the_median_of_each_cell(sweep, y, x, cost):
    rows = sweep.table if cost is None else sweep.table[sweep.table["cost"] == cost]
    expected = rows.pivot_table("common_sharpe", y, x, "median", sort=False).to_numpy()
    ax = plot_heat_map(sweep, y, x, cost)
    drawn = {text.get_position()[::-1]: text.get_text() for text in ax.texts}
    assert drawn == {place: f"{value:z.2f}" for place, value in np.ndenumerate(expected)}
    assert [label.get_text() for label in ax.get_yticklabels()] == list(map(str, GRID[y]))
    assert "(simulated data)" in ax.get_title("left")
    red, _, blue = np.moveaxis(ax.images[0].get_array().astype(int), -1, 0)
    assert ((blue - red) * expected >= 0).all()


@pytest.mark.parametrize("wrong", [{"y": "kelly"}, {"y": "band", "x": "band"}, {"cost": 5}])
def test_a_heat_map_refuses_axes_that_the_sweep_lacks(sweep, wrong):
    with pytest.raises(SettingsError):
        plot_heat_map(sweep, **wrong)


def test_the_figure_draws_the_walk_beside_hindsight(sweep):
    hindsight, walk, _ = draw_walk(sweep, Figure().subplots()).lines
    row = sweep.table.query("cost == 0.001")["common_sharpe"].idxmax()
    returns = sweep.returns[row][sweep.walk_forward_returns.index]
    assert hindsight.get_ydata()[-1] == pytest.approx((1 + returns).prod())
    assert walk.get_ydata()[-1] == pytest.approx(1 + sweep.walk_forward["total_return"][0.001])


def test_one_long_axis_is_thinned_and_set_against_cost(tmp_path):
    sweep = run_sweep(market(days=70), grid={"band": range(50)}, costs=[0], jobs=1, **SHORT)
    ax, page = plot_heat_map(sweep), page_of(sweep, tmp_path)
    rows = [label.get_text() for label in ax.get_yticklabels()]
    assert (ax.get_xlabel(), rows[0], rows[-1], len(rows)) == ("cost", "0", "49", 24)
    assert (
        page.count("Sharpe by band and cost; some values left out") == page.count("Sharpe by") == 1
    )
    assert "every figure here is hindsight" in page


def test_what_went_wrong_is_marked(tmp_path):
    grid = {"kelly": [0.02, 50, -1], "delay": [0, 1]}
    sweep = run_sweep(market(), grid=grid, costs=[0.001], max_leverage=None, in_sample=60, **FIXED)
    cells = np.reshape([text.get_text() for text in plot_heat_map(sweep).texts], (3, 2)).tolist()
    assert [row[0].endswith("\N{DAGGER}") for row in cells] == [False, True, False]
    assert cells[2] == ["invalid", "invalid"]
    page = write_report(sweep, tmp_path / "report.html").read_text("utf-8")
    invalid, counts, free = re.findall('class="alert">Warning: (.*?)<', page)
    assert invalid.startswith("2 of 6 combinations cannot be run.")
    assert counts.startswith("Of 6 rows: 2 ruined, 2 invalid.")
    assert "free to pick delay" in free


def test_users_text_stays_text_and_shares_are_not_called_volatility(tmp_path, capsys):
    names = ["=A1", "<b>$\\frac$", "[/red]"]
    shares = pd.DataFrame(market(3).to_numpy() * 400, market().index, names)
    baskets = [{names[0]: 1, names[1]: -1}, {names[2]: 1, names[0]: -1}, {"<i>": 1}]
    sweep = run_sweep(shares, grid={"weights": baskets}, unit="bp", in_sample=60, **FIXED)
    print_sweep(sweep, save_results(sweep, tmp_path))
    printed, page = capsys.readouterr().out, (tmp_path / "report.html").read_text("utf-8")
    assert not re.search(r"<b>\$|<i>", page)
    assert "invalid 8 weights=<i>=1 weights names '<i>'" in words_of(page)
    assert "\n\"'=A1=1," in (tmp_path / "table.csv").read_text("utf-8")
    for text in (printed, words_of(page)):
        assert "=A1=1,<b>$\\frac$=-1" in text
        assert "[/red]=1" in text
        assert not re.search("volatil|simulated", text, re.I)


def test_a_sweep_in_which_every_fit_fails_is_shown_and_then_fails(tmp_path, capsys):
    market(days=90).to_csv(data := tmp_path / "iv.csv")
    words = f"{FLAGS} --in-sample 60 --costs 0 --grid min_variance=1e6".split()
    assert main(["sweep", str(data), *words, "--out", str(tmp_path)]) == 1
    out, err = capsys.readouterr()
    assert "The walk traded too little" in out
    assert (out + err).count("failed in every fit") == err.count("error: Every fit failed") == 1


def test_the_grid_comes_from_flags_over_a_config_file(tmp_path):
    (tmp_path / "mine.py").write_text("def flat(values):\n    return 0\n")
    (config := tmp_path / "sweep.toml").write_text(
        'kelly = 0.1\n[grid]\nband = [0, 1]\nmax-leverage = ["none", 2]\nrule = ["mine.py:flat"]\n'
    )
    words = "--grid kelly=1,2 --band 3 --grid pool_size=4-5,6 --grid rebase=true,false"
    words += " --grid weights=A=1,B=-1;A=1,C=-2"
    _, options = flags.parse(["sweep", "--config", str(config), *words.split()])
    assert options["grid"].pop("rule")[0](None) == 0
    assert options == {
        "band": 3,
        "grid": {
            "max_leverage": [None, 2],
            "kelly": [1, 2],
            "pool_size": [[4, 5], 6],
            "rebase": [True, False],
            "weights": [{"A": 1, "B": -1}, {"A": 1, "C": -2}],
        },
    }


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("", "needs a grid"),
        ("--grid band", "NAME=A,B,C"),
        ("--grid bnad=1", "Did you mean 'band'"),
        ("--grid carry=a.csv", "in Python"),
        ("--grid band=0 --criterion pca crossing", "--grid criterion="),
    ],
)
def test_a_wrong_command_says_what_to_do(words, said, tmp_path, capsys):
    assert main(["sweep", *words.split(), "--out", str(tmp_path)]) == 2
    assert said in capsys.readouterr().err
