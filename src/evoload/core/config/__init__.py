"""Typed settings: what params.yaml, the flags and the keyword arguments may hold.

Public: `Settings`, `ForecastSettings` and `ModelSpec`. Read settings.py first.
"""
