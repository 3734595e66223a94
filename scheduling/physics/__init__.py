"""Pure functions on arrays: power curves, fuel curves and the step-up converter."""
