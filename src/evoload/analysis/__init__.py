"""Questions about a meter beyond its forecast: which inputs, window and history a model needs, and where it errs.

Public: `window_sweep`, and the other functions that docs/analysis.md lists. Read survey.py first. The subpackages rerun
the papers (`studies`), divide a net load (`netload`) and change a forecast's inputs (`whatif`).
"""
