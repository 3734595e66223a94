"""Limits on the size of input files. Each is well above real use, and is checked before the work is done."""

MB = 2**20

FILE_BYTES = 1024 * MB
UNPACKED_BYTES = 1024 * MB
# Readings compress about ten to one. An archive that expands far more is refused, unless it stays small.
PACKING_RATIO = 200
ANY_RATIO_BYTES = 64 * MB
# Workbooks, XML and JSON are parsed into Python objects, which take many times their size.
MARKUP_BYTES = 256 * MB
FILES = 20_000
ARCHIVE_DEPTH = 3
COLUMNS = 5_000
SHEET_ROWS = 2**20  # Excel's own
TABLES = 5_000
CELL_BYTES = 8  # the memory charged for a cell, even a blank one
NODE_BYTES = 100  # the memory charged for a tag, a list, a record or a row of readings
# Real XML has more text than this for each tag, and real JSON for each list or record.
LEAST_TAG_BYTES, LEAST_RECORD_BYTES = 8, 12
CELLS = 100_000_000
SPAN_YEARS = 50
