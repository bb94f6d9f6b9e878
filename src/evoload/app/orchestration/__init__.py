"""Starting Prefect, and running flows under it.

Internal. Read flows.py first.
"""
