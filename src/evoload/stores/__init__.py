"""What a site keeps on disk: its arrivals, and its ledger of forecasts and events."""
