"""Builds a planning problem in Pyomo, solves it with HiGHS, and reads the plan.

`plant_equations` joins the assets' blocks for one scenario, and `dispatch_model` joins the scenarios under
one objective. `lexicographic` solves that in `highs`, `reading` makes the `Plan`, and `planner` runs it all.
"""
