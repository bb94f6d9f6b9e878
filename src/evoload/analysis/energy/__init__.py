"""An energy manager's questions: what will next year take, and what should a site have used?

Internal: `evoload.budget` and `evoload.expected` are the public names. Read budget.py first.
"""
