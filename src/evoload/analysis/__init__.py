"""What a model needs from a meter: its inputs, window and history, judged on validation.

Public: `window_sweep`, and the other functions that docs/analysis.md lists. Read survey.py first.
"""
