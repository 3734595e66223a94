"""One file for each `type` of source, found by that name. See `Provider` for what it holds."""
