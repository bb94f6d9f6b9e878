"""The commands, the HTTP service, and the servers of `evoload up`.

Internal: its interface is the commands and the routes. Read cli/main.py first.
"""
