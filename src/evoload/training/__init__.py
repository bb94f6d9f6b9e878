"""The steps of a fit, and the search."""
