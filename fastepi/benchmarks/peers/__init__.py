"""Each solver that is timed, behind one interface."""
