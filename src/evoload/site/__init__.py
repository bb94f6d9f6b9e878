"""One meter's lifecycle: forecast, monitor, retrain and promote. A project, a fleet and a replay all run it.

Public: `Site`, `MemoryLedger`, `MemoryRegistry`, and the protocols `SiteLedger`, `SiteRegistry` and `Registrar`.
Read lifecycle.py first. A new model passes through retraining.py, contests.py, promotion.py and outcomes.py.
"""
