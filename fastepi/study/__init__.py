"""What a study file says: its model, distributions, design and published values."""
