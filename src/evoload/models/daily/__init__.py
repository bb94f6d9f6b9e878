"""The load of whole days from their calendar and weather alone: a Gaussian process, for budgets and expected use.

A day is like the same weeks of other years, like days of the same kind, and like days of the same weather.

Internal. Read process.py first.
"""
