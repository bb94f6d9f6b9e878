"""The steps of a project's DVC stages and Prefect flows."""
