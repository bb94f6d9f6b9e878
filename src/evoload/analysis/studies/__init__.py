"""Rerunning a paper's experiment from a YAML description of it.

Internal: the public way is `evoload study`. Read runner.py first, and then case.py.
"""
