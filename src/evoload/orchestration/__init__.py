"""Starting Prefect, and running flows under it."""
