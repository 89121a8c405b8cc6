"""The ensemble integrator of ordinary differential equations, one member in each lane."""
