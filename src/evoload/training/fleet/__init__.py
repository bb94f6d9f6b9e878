"""What a fleet's meters learn together, and how one meter's model starts from that.

Internal. Read pretraining.py first, and then adapting.py.
"""
