"""Monte Carlo paths from quantiles or distributions, and their reduction to a few."""
