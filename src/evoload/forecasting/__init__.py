"""The fitted Model that users hold: making, using and storing it.

Public: `fit`, `load`, `Model`, `Forecast`, `what_if` and `WhatIf`. Read model.py first.
"""
