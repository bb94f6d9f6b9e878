"""The baselines, the one backtest, and the measures of error.

Public: `metrics`, `breakdown.scores_by` and `significance.diebold_mariano`. Read backtest.py first.
"""
