"""Making and renewing models: the steps of a fit, the search, and a fleet's global models.

Public: `fitting.fit`, as `evoload.fit`. Other packages get every model from `fitting.fit_model`. Read fitting.py first.
"""
