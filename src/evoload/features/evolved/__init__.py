"""Inputs that a search has evolved. Each is a product of a few terms, and adds a known amount to the load.

That amount is taken off the past readings, and put back on the forecast. So the lags of the load are free of it.

Internal. Read grammar.py first.
"""
