"""The offline HTML report.

Internal. Read page.py first.
"""
