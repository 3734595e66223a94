"""The base models, their ensemble, and the distributions that stand in without training."""
