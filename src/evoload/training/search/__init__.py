"""The space of networks, their fitness, and the strategies that explore it.

Internal. Read run.py first.
"""
