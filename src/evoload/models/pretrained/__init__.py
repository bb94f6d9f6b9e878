"""Chronos-2, a pretrained forecaster: its weights, its forward pass, and the inputs that it is given.

Internal. Read forecaster.py first.
"""
