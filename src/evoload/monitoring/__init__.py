"""Judging live errors for drift. Pure functions that give their reason."""
