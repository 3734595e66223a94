"""Parses the text of a file.

`decode` turns bytes into UTF-8, and `cells` holds the cells as an Arrow array. `numbers`, `stamps` and
`units` parse cells into values, date and time fields, and conversion factors. `months` and `vocabulary` list
the words that they recognise.
"""
