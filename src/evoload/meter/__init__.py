"""Files in, a checked Meter out.

Public: `read_meter`, `Meter` and `WeatherForecast`. Read meter.py first, and then reader.py.
"""
