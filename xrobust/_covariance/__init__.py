"""Covariance models: families, anisotropy, fitting and simulation."""
