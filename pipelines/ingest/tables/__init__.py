"""Opens a file of any supported format, and returns its tables as named columns of text.

`unpack` opens archives, and `formats` picks a reader by the content. CSV, `workbook` and `markup_tables` give
a `grid` of cells, in which `layout` finds the headers and the rows of readings. JSON, Parquet, Green Button
and NEM12 give tables directly. `columns` then selects columns and rows by the site file's keys. `budget`
refuses a file that would take too much memory or time.
"""
