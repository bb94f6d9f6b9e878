"""The pages: the report of a forecast, the dashboard, and the charts and templates that every page is made of.

Internal. Read page.py first.
"""
