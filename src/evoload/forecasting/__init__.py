"""The fitted Model that users hold: making, using and storing it."""
