"""Empirical variograms. `api` speaks xarray, and the other modules see only NumPy arrays."""
