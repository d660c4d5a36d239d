"""Whether a model predicts well: cross-validation, calibration and backtests."""
