"""A project folder and the work of its pipeline stages."""
