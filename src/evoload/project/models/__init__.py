"""Which version serves a project, and moving its alias."""
