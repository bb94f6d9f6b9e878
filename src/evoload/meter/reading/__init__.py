"""The stages of the reader: decode, find the table, find time and load, settle clock and unit, put on a grid.

Internal: `read_meter` runs them. Read files.py first.
"""
