"""Which version serves a project, and moving its alias.

Internal. Read champion.py first.
"""
