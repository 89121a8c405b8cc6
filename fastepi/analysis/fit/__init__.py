"""Fitting a model to data, with intervals and forecasts."""
