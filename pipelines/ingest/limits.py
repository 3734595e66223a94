"""How much is read. Each limit is well above real use, and is tested before the work that it bounds."""

MB = 2**20

FILE_BYTES = 1024 * MB
UNPACKED_BYTES = 1024 * MB
# Readings pack some ten to one. An archive that swells far more is refused early, unless it stays small.
PACKING_RATIO = 200
ANY_RATIO_BYTES = 64 * MB
# Workbooks, XML and JSON are parsed into Python objects, which take many times their size.
MARKUP_BYTES = 256 * MB
FILES = 20_000
ARCHIVE_DEPTH = 3
COLUMNS = 5_000
SHEET_ROWS = 2**20  # Excel's own
TABLES = 5_000
CELL_BYTES = 8  # what even a blank cell takes
NODE_BYTES = 100  # and an empty tag, list or record, or a row of readings
# Real XML has more text than this for each tag, and real JSON for each list or record.
LEAST_TAG_BYTES, LEAST_RECORD_BYTES = 8, 12
CELLS = 100_000_000
SPAN_YEARS = 50
