"""What the coefficients do in time, and a grid that resolves it."""
