"""A project's readings: taking them in, keeping data/raw, and reading it.

Internal. Read mirror.py first. posted.py, raw.py and pulling.py are the ways in, and checkpoint.py is the way out.
"""
