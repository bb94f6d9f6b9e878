"""Fetching readings and weather from outside, and publishing forecasts. It knows nothing of projects.

Internal. Read source.py first, and then pull.py.
"""
