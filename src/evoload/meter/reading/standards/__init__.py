"""Green Button XML and NEM12, each turned into a plain table with a row for each reading.

Internal. Read streams.py first.
"""

from evoload.meter.reading.standards.green_button import read_green_button
from evoload.meter.reading.standards.nem12 import is_nem12, read_nem12

__all__ = ["is_nem12", "read_green_button", "read_nem12"]
