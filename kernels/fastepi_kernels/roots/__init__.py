"""Root finding in plain Numba, around compiled functions that are called by address."""
