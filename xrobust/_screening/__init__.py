"""Deciding which values are errors. `mixture.py` states the model."""
