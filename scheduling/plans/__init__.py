"""Planning problems, finished plans, and the independent check of a plan.

A `Problem` holds the assets, their inputs and the initial state. `optimisation` solves it into a `Plan`,
which `verification` checks before it is used. `plant` has functions of the set of assets as a whole.
"""
