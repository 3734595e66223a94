"""Population heuristics over a year that is run by rules."""
