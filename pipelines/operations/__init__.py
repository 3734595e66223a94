"""Running a site.

`cycle` is one turn: read, estimate the state (`state_estimate`), forecast, plan and publish (`publisher`).
`night` runs it once a day, and keeps its records in `memory` and `plan_log`; `scoring`, `performance` and
`retraining` judge the days that have passed. `operator` runs the cycle and the controller on live readings,
from the parts in `realtime`, with `accounts` of the saving. `simulation` drives
the operator against a simulated plant.
"""
