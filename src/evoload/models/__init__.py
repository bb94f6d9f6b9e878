"""Forecasters: baselines, networks, boosted trees and their blend."""
