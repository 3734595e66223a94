"""A series on the wall-clock grid, with what is known of each step in advance."""
