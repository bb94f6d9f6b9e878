"""Metrics, backtests, cross-validation and intervals.

Public: `breakdown.scores_by` and `significance.diebold_mariano`. Read backtest.py first.
"""
