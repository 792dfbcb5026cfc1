"""Other people's files and frames to a clean panel.

A source passes through `sources` (files to cells), `header` or `frames` (cells to a table),
`layout` (a table to its series) and `merging` (series to one panel). Vendors' habits have
modules of their own: `bars` and `datastream`. For numbers that are no prices,
`signed_layout` stands in for `layout`.
"""

from meanrev.feeds.reading.panels import read_panel
from meanrev.feeds.reading.sectors import read_sectors

__all__ = ["read_panel", "read_sectors"]
