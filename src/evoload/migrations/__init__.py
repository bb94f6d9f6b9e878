"""Opening the settings that earlier releases stored.

Internal: `project.py` upgrades a params.yaml, and `fleet.py` a fleet.json. Read guesses.py first.
"""
