"""What the reader refuses, before it has spent time or memory on it. docs/data.md states the same figures."""

from evoload.core.errors import UnreadableFileError

FILE_BYTES = 1_000_000_000
UNPACKED_BYTES = 1_000_000_000
MOST_PACKED = 100
"""A file may unpack to this many times its size. Real readings pack to a fifth or a tenth."""
SMALL_BYTES = 30_000_000
"""What any file may unpack to, however small it is."""
MARKUP_BYTES = 300_000_000
"""XML, and the XML inside a workbook, which take many times their size in memory."""
SHEET_CELLS = 20_000_000
TABLE_CELLS = 200_000_000
FILES = 10_000
COLUMNS = 2_000
INPUTS = 200
INTERVALS = 10_000_000
LINES_BEFORE_DATA = 200
BLOCK_BYTES = 8_000_000
"""What is parsed at a time."""
BLANKS = 2_000_000
"""The cells or intervals that may be empty, however few are filled."""
BLANKS_PER_VALUE = 10
"""How many more may be, for each that is filled."""
INPUT_VALUES = 10_000_000
"""The values that inputs may take on a meter's grid, however few were given."""


class TooLargeError(UnreadableFileError):
    """A file or a body would take more memory than a limit allows."""


def is_too_sparse(places: float, filled: int) -> bool:
    """Whether a few values would claim a table or a grid out of all proportion to them."""
    return places - filled > BLANKS + BLANKS_PER_VALUE * filled
