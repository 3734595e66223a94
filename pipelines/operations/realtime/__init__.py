"""The parts of the operator.

`loop` joins the rest. `readings` checks what the sensors send or what is `posted`, and `running_step` sums it
over the present step, in which `ledger` keeps the state estimate and the accounts. `planning` makes plans
when `replanning` asks for them. `control` turns the plan in force into set-points, with `persistence` to say
what the rest of the step will bring, `switching` to delay starts and stops, and `missing_draw` to notice
equipment that does not obey. `overrides` are the user's own orders, which `override_plans` puts into each
plan. `figures` is what the page shows of a step.
"""
