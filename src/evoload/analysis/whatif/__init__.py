"""What a forecast would be under other weather, schedules or days off.

Public: `what_if` and `WhatIf`. Read questions.py first.
"""
