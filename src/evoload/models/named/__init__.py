"""The models that are chosen by name.

Internal: choose one with `fit(model=...)`. Read job.py first.
"""
