"""What a site keeps on disk: its arrivals, and its ledger of forecasts and events.

Internal. Read ledger.py first.
"""
