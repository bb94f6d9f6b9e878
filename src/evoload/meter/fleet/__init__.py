"""Cutting a table of many meters into one small table for each, which the reader takes like any file.

Internal. Read tables.py first.
"""
