"""Settings, errors, small shared tools, and the processes that run jobs."""
