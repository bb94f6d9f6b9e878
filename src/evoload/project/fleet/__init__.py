"""Many meters at once. Each is a `Site` on a worker; one coordinator stores what they do, and reconciles their totals.

Internal: its interface is `evoload fleet`. Read meter_task.py first, and then coordinator.py.
"""
