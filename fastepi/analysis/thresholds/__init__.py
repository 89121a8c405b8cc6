"""R0, equilibria and bifurcations of a model at one set of values."""
