"""Other people's files and frames to a clean panel.

A source passes through `files` (paths to grids of cells), `headers` (a grid to a table) and
`series` (a table to its series, and those to one panel), with `cells` for its dates and numbers.
`lists` reads calendars and sectors, and `brokers` reads statements. The modules beside those
packages are the way in (`panels`, `companions`) and what all of them share.
"""

from meanrev.feeds.reading.lists.sectors import read_sectors
from meanrev.feeds.reading.panels import read_panel

__all__ = ["read_panel", "read_sectors"]
