"""Finds the time of each row of a table, and the interval that its reading stands for.

`moments` joins date and time columns into wall-clock times, with `dates` for the calendar and `qualifiers`
for columns of AM or PM, offsets and durations. `row_times` chooses among them, finds the time zone, and
converts to UTC through `zones`. `intervals` then infers each reading's start and end from the spacing.
"""
