"""Turns each step's distribution into sample paths, and the paths into a few scenarios.

`copula` draws correlated normal scores, `marginals` map them to values, `reduction` selects the scenarios,
and `scoring` compares the paths with the readings.
"""
