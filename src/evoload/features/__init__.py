"""What a forecaster sees: calendar, lags, other inputs, windows and splits."""
