"""Many meters at once: what they learn from each other, and the work on each.

Internal: its interface is `evoload fleet`. Read meter_task.py first.
"""
