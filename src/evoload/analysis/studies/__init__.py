"""The papers' experiments: a YAML file each, and one runner.

Internal: its interface is `evoload study`. Read runner.py first.
"""
