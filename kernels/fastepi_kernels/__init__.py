"""SIMD integrators and estimators on Numba and NumPy alone. Private to fastepi."""
