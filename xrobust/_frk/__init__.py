"""Fixed rank kriging: a sparse model fitted by likelihood, and the two binned estimators."""
