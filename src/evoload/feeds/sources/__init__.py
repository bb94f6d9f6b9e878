"""A module for each kind of source, named after it.

Its `fetch(asked)` yields a `Reply` for each file, oldest first, and raises `SourceError` with the cause and a remedy.
Internal. Read folder.py first.
"""
