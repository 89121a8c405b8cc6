"""From a model and its outputs to a cached Numba kernel."""
