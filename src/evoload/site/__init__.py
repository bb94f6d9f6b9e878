"""One meter's lifecycle: forecast, monitor, retrain and promote. A project, a fleet and a replay all run it."""
