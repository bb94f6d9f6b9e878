"""The commands, the HTTP service, and the servers of `evoload up`."""
