"""Settings, errors, small shared tools, and the processes that run jobs.

Public: `EvoloadError`, and the settings that `config` names. Read config/settings.py first.
"""
