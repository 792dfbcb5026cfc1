"""Other people's files and frames to a clean panel.

A source passes through `sources` (which files), `formats` (their cells), `header` (a table),
`layout` (its series) and `merging` (one panel).
"""

from meanrev.feeds.reading.panels import read_panel
from meanrev.feeds.reading.sectors import read_sectors

__all__ = ["read_panel", "read_sectors"]
