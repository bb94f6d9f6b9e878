"""A kernel ridge regression for each time of day, on the blend's inputs and on further lags.

Internal. Read regression.py first.
"""
