"""An additive model of the load: trend, calendar and weather for each time of day, then its own recent errors.

Internal. Read model.py first.
"""
