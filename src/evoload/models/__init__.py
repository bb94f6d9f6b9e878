"""Forecasters: baselines, networks, boosted trees and their blend.

Internal, but for the base classes in `learners`. Read blend.py first.
"""
