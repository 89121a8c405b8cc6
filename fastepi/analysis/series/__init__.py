"""Observed series on their own, with no compartmental model."""
