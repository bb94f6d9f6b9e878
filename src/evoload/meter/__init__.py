"""Files in, a checked Meter out."""
