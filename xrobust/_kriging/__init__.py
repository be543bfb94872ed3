"""Kriging, and what every predictor shares: targets, predictions and validation."""
