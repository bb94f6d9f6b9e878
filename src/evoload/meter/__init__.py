"""Files in, a checked Meter out.

Public: `read_meter` and `Meter`. Read meter.py first.
"""
