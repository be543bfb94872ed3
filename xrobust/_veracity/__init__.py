"""Veracity scores, and mapping that is weighted by them (Chakraborty, 2019, Chapters 2 and 3)."""
