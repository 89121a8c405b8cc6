"""Scenarios: changes to parameters over time, run beside a baseline."""
