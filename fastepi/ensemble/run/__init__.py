"""Filling a store: on local threads, or on a dask cluster."""
