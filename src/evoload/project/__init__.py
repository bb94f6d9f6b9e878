"""One site in a folder with git and DVC.

Internal. Read layout.py first.
"""
