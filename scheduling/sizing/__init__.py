"""What to build, on the same assets that the scheduler runs."""
