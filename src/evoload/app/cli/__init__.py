"""The command line.

Internal: its interface is the commands. Read main.py first.
"""
