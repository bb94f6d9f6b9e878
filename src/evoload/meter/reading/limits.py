"""What the reader refuses, before it has spent time or memory on it. docs/data.md states the same figures."""

FILE_BYTES = 1_000_000_000
UNPACKED_BYTES = 1_000_000_000
MARKUP_BYTES = 300_000_000
"""XML, and the XML inside a workbook, which take many times their size in memory."""
SHEET_CELLS = 20_000_000
TABLE_CELLS = 200_000_000
FILES = 10_000
COLUMNS = 2_000
INPUTS = 200
INTERVALS = 10_000_000
LINES_BEFORE_DATA = 200
