"""Tables as figures. This knows no result, so that results and reports can both draw with it."""
