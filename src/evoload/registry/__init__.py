"""MLflow: runs, registered versions, their aliases, and what is logged with a model.

Internal. Read registry.py first.
"""
