"""MLflow: runs, registered versions, their aliases, and what is logged with a model."""
