"""Typed settings: what params.yaml, the flags and the keyword arguments may hold."""
