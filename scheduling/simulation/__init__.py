"""Simulation on past readings.

`plant` is equipment that follows set-points. `baselines` runs it under the simple rules, finds the bill of
perfect foresight, and bills each run. `settlement` values what a run leaves in storage. `fallback` makes a
plan from a rule when the solver gives none.
"""
