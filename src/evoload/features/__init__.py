"""What a forecaster sees: calendar, lags, other inputs, windows and splits.

Public: `history_to_fit`. Read history.py first.
"""
