"""What `--help` and `--help-all` print. Like the grammar, it imports nothing heavy."""

import argparse

COMMANDS = {
    "backtest": "Backtest baskets that revert to their mean, and find Sharpe at each cost.",
    "study": "Run the paper's experiment over many windows and estimators.",
    "sweep": "Try a grid of settings, and choose without hindsight.",
    "signal": "Print the order ticket: what to trade at the next close.",
    "basket": "Test one basket out of sample, and draw it.",
    "inspect": "Show what was read from DATA, and what looks wrong in it.",
    "fetch": "Download Cboe's free volatility index histories.",
    "simulate": "Write simulated volatilities and options, or --shares.",
}
_EXAMPLES = {
    "backtest": {
        "": "try it on a simulated market",
        "prices/ --preset shares": "a folder of share prices",
        "iv.csv --commission 0.002 --delay 1": "a table of implied volatilities",
    },
    "study": {
        "--quick": "try it on a simulated market",
        "iv.csv --sectors sectors.csv": "the paper's whole grid",
        "prices/ --unit bp --quick": "on shares",
    },
    "sweep": {
        "--grid band=0,0.5,1": "on a simulated market",
        "iv.csv --grid lags=1,3 --grid size=3,4": "four combinations",
        "prices/ --preset pairs --grid z_entry=1,2": "on shares",
    },
    "signal": {
        "prices/ --preset shares --cash 50000": "from flat",
        "iv.csv --holdings held.csv --cash 50000": "from what you hold",
        "--contracts chain.csv --cash 500000": "in listed straddles",
    },
    "basket": {
        "prices/ --weights KO=1,PEP=-0.6": "your own basket",
        "prices/ --preset shares": "the first that a preset fits",
        "iv.csv --criterion pca": "the first that a criterion fits",
    },
    "inspect": {
        "iv.csv": "one file",
        'prices/ --value "Adj Close"': "a folder of share prices",
        "--contracts chain.csv": "an option chain",
    },
    "fetch": {"VIX VXN VXAPL --out cboe": "a file for each index"},
    "simulate": {
        "--out market": "a fair options market",
        "--shares --planted 3 --out prices": "with three baskets to find",
    },
}
# The flags that most people need, each in one line.
_BRIEFLY = {
    "preset": ("NAME", "shares or pairs for share prices; robust for volatility"),
    "commission": ("X", "your fee: by the contract, or in bp with a share preset"),
    "costs": ("X...", "the commissions at which to find Sharpe"),
    "spread": ("X|FILE", "half of ask less bid, paid on top of the commission"),
    "delay": ("BARS", "bars between a signal and its trade"),
    "weights": ("A=1,B=-2", "your own basket, in place of a search"),
    "criterion": ("NAME", "what chooses a basket: crossing, pca, johansen and others"),
    "sectors": ("FILE", "tickers and their sectors, within which to search"),
    "contracts": ("FILE", "an option chain, to hold volatility in hedged straddles"),
    "value": ("COLUMN", "the column that holds the prices"),
    "engine": ("arrays", "the same result as in a Cerebro, and sooner"),
    "in_sample": ("BARS", "the bars that a fit looks at"),
    "z_entry": ("X", "the standard deviations at which a trade opens"),
    "grid": ("NAME=A,B,C", "a setting and its values; once for each setting"),
    "quick": ("", "a small grid, for a first look"),
    "criteria": ("NAME...", "the estimators to compare"),
    "unit": ("bp", "take costs as basis points of traded value"),
    "jobs": ("N", "processes (default: every core)"),
    "holdings": ("FILE", "what you hold now, such as a broker's export"),
    "cash": ("X", "your account's whole value now"),
    "config": ("FILE.toml", "options by name; flags override them"),
    "out": ("DIR", "the folder for results (default: results)"),
    "verbose": ("", "print every table and note"),
    "json": ("", "print JSON and not tables"),
}
_MOST_NEEDED = {
    "backtest": "preset commission costs spread delay weights sectors contracts value engine",
    "study": "quick criteria sectors commission costs unit delay value jobs",
    "sweep": "grid preset commission costs spread delay sectors value jobs",
    "signal": "holdings cash preset commission spread weights sectors contracts value",
    "basket": "weights preset criterion in_sample z_entry sectors value",
}
_OF_OUTPUT = ("config", "out", "verbose", "json")
_SUBJECTS = {
    "the command": "help help_all version config out verbose json quick force holdings",
    "data": "data symbols sectors blackout blackout_before blackout_after tradable "
    "periods_per_year max_stale",
    "reading files": "value where dayfirst duplicates decimal encoding",
    "the grid": "grid choose_after choose_every windows pools criteria min_variances sparsities",
    "choosing baskets": "preset weights book baskets criterion method min_variance sparsity size "
    "neutral rebase mean_window pool_size pools_per_sector l1_penalty lags lag_penalty solver",
    "refitting": "in_sample out_of_sample refit_every",
    "trading": "rule kelly risk_aversion band z_entry z_exit z_stop max_hold delay execution",
    "the account and its limits": "cash max_leverage max_margin lot dry_run max_order",
    "costs": "commission costs unit min_fee spread borrow_rate volume impact",
    "options and carry": "contracts tenor spread_share hedge_cost carry underlying longer "
    "longer_tenor",
    "running": "engine jobs scheduler seed",
}
_ABOUT = {
    "costs": "Write a mapping as 0.0009,AAPL=0.002, where the first number is for the rest.",
    "reading files": (
        "--dayfirst, --decimal and --encoding reach every file, and the rest DATA alone.\n"
        "To give one to another file, put its name first: --underlying-value bid,\n"
        "--blackout-where type=earnings. --carry-dates COLUMN chooses among its dates.\n"
        "A chain also takes --contracts-columns ROLE=COLUMN, --contracts-ticker NAME,\n"
        "--contracts-date DATE and --contracts-strike-scale X."
    ),
}


def one_screen(parser: argparse.ArgumentParser, command: str) -> str:
    """What the command does, some examples, and the flags that most people need."""
    actions = _listed(parser)
    parts = [parser.format_usage().strip(), COMMANDS[command]]
    if "data" in actions:
        parts[-1] += f"\nDATA is {actions['data'].help}."
    if command == "backtest":
        others = {f"meanrev {name}": text for name, text in COMMANDS.items() if name != command}
        parts.append(_section("other commands, each with its own --help", others))
    examples = {f"{parser.prog} {words}": f"# {why}" for words, why in _EXAMPLES[command].items()}
    parts.append(_section("examples", examples))
    if command in _MOST_NEEDED:
        names = [x for x in (*_MOST_NEEDED[command].split(), *_OF_OUTPUT) if x in actions]
        flags = {f"--{x.replace('_', '-')} {_BRIEFLY[x][0]}": _BRIEFLY[x][1] for x in names}
        parts += [_section("common flags", flags), "--help-all lists every flag, by subject."]
    else:  # which has few enough to list them all
        formatter = argparse.RawDescriptionHelpFormatter(parser.prog)
        _add_section(formatter, "flags", [x for name, x in actions.items() if name != "data"])
        parts.append(formatter.format_help().rstrip())
    return "\n\n".join(parts)


def every_flag(parser: argparse.ArgumentParser, command: str) -> str:
    """Every flag, by subject. One that has no subject comes last."""
    actions, formatter = _listed(parser), argparse.RawDescriptionHelpFormatter(parser.prog)
    about = _ABOUT if "contracts" in actions else {}
    for subject, names in _SUBJECTS.items():
        if found := [actions.pop(name) for name in names.split() if name in actions]:
            _add_section(formatter, subject, found, about.get(subject))
    _add_section(formatter, "other flags", list(actions.values()))
    return f"{parser.format_usage()}\n{COMMANDS[command]}\n\n{formatter.format_help().rstrip()}"


def _listed(parser: argparse.ArgumentParser) -> dict[str, argparse.Action]:
    return {x.dest: x for x in parser._actions if x.help != argparse.SUPPRESS}


def _add_section(
    formatter: argparse.HelpFormatter,
    title: str,
    actions: list[argparse.Action],
    about: str | None = None,
) -> None:
    formatter.start_section(title)
    formatter.add_text(about)
    formatter.add_arguments(actions)
    formatter.end_section()


def _section(title: str, rows: dict[str, str]) -> str:
    width = max(len(name.strip()) for name in rows)
    return "\n".join([f"{title}:", *(f"  {x.strip():{width}}  {text}" for x, text in rows.items())])
