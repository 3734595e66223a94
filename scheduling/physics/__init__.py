"""Pure functions on arrays: power curves, heat pumps' efficiency and the energy balance of storage."""
