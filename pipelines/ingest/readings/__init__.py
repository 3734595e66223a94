"""Turns the columns that a site file names into one series of intervals, in the standard unit.

`series.read_series` runs the stages in order:

    reader     opens the files, and picks the tables and columns
    points     selects the rows, dates them and removes duplicates; `measure` converts their units
    combine    sums the channels into intervals; `registers` differences running totals
    align      joins overlapping files, and later resamples the result onto the site's steps
"""
