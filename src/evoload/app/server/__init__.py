"""The HTTP service, and the servers that `evoload up` runs beside it.

Internal: its interface is the HTTP routes. Read app.py first.
"""
