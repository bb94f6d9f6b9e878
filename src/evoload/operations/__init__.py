"""A module path that is stored data: the models that the first two releases registered name it as their loader.

Internal. Read pyfunc.py first.
"""
