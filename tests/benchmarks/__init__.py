"""Benchmarks beside the peers. Run one with ``python -m tests.benchmarks.NAME``."""
