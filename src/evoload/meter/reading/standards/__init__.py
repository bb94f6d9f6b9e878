"""Green Button XML, NEM12 and EPW, each turned into a plain table with a row for each reading.

Internal. Read streams.py first.
"""
