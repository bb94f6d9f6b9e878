"""Telling people of decisions and of trouble.

Internal. Read events.py first.
"""
