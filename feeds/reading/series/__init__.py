"""A dated table to its series, and series to one panel."""
