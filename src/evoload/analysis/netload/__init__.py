"""Net load: dividing it into named parts, and forecasting the solar output behind it.

Public: `read_submeters`, `fit_split`, `load_split` and `Splitter`. Read model.py first.
"""
