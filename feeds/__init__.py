"""Files and frames to a clean panel to backtrader feeds; and the simulated market."""

import backtrader as _bt

from meanrev.system import host as _host

_host.require_backtrader(_bt)

from meanrev.feeds.blackout import read_blackout
from meanrev.feeds.carry import option_carry
from meanrev.feeds.chains.contracts import read_contracts
from meanrev.feeds.data import ImpliedVolData, add_panel
from meanrev.feeds.fetch import fetch_cboe
from meanrev.feeds.reading import read_panel, read_sectors
from meanrev.feeds.simulate import simulate_panel
from meanrev.feeds.simulate_options import simulate_contracts
from meanrev.feeds.simulated_shares import simulate_shares
from meanrev.options.contracts import Contracts
from meanrev.panels.inspection import inspect_panel

_host.refuse_other_cerebros(_bt, ImpliedVolData)

__all__ = [
    "Contracts",
    "ImpliedVolData",
    "add_panel",
    "fetch_cboe",
    "inspect_panel",
    "option_carry",
    "read_blackout",
    "read_contracts",
    "read_panel",
    "read_sectors",
    "simulate_contracts",
    "simulate_panel",
    "simulate_shares",
]
