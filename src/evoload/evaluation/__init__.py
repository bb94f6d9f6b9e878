"""Metrics, backtests, cross-validation and intervals."""
