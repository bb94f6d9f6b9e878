"""The distribution of a forecast: its width, its shape, and paths drawn from it.

Internal. Read knots.py first.
"""
