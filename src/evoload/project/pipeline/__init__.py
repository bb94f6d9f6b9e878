"""The steps of a project's DVC stages and Prefect flows.

Internal. Read train.py first.
"""
