"""Opening what earlier releases stored. No other package knows of an old format.

Internal. There is a module for each stored thing, which runs as that thing is opened. A project has two: `project.py`
for its settings and raw files, and `pipeline.py` for its flows and dvc.yaml. Read project.py first.
"""
