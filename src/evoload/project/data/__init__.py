"""A project's readings: taking them in, keeping data/raw, and reading it.

Internal. Read raw.py first.
"""
