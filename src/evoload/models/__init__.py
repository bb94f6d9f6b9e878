"""A fitted model: its forecasters, how they are composed, the distribution of its forecasts, and its saved form.

Public: `Model`, `Forecast`, `load` and `Learner`. Read composition.py first.
"""
