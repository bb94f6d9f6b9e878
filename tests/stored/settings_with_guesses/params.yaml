version: 2
data:
  timezone: "UTC"
  mislabelled: []
  per_file: {"000001_export.csv": {"unit": "kWh", "accept": ["total"]}, "sources": {"clock": "local", "accept": ["guessed-unit"]}}
