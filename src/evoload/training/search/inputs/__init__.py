"""The search for inputs. A cheap screen tries thousands, and only those that hold on other weeks cost a training run.

Internal. Read evolving.py first.
"""
