"""Turns a history into the arrays that base models read.

`grid` numbers the steps by the wall clock, and `table` lays one target and its inputs out on it, with the
kinds of day from `calendars` and `working_week` and the sun from `daylight`. `level_shifts` restates a table
after a lasting change. `known_ahead`, `smoothing` and `weather` compute features from a table.
"""
