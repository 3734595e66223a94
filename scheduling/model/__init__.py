"""The Pyomo model and its solver. Importing anything here imports Pyomo."""
