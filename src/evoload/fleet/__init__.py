"""Many meters as a tree of totals whose forecasts add up. It needs no folder, Prefect or MLflow.

Public: `fitting.fit_fleet`, `model.FleetModel` and `model.load_fleet`. Read reconciling.py first.
"""
