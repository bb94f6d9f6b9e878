"""A folder that keeps one site, with git and DVC, or a fleet of sites.

Internal. Read layout.py first.
"""
