"""Judging live errors for drift. Pure functions that give their reason.

Public: `MonitoredModel` and `ErrorRecord`. Read drift.py first.
"""
