"""The parts of the operator.

`loop` joins the rest. `readings` checks what the sensors send, and `running_step` sums it over the present
step, in which `ledger` keeps the state estimate and the accounts. `planning` makes plans when `replanning`
asks for them. `control` turns the plan in force into set-points, with `persistence` to say what the rest of
the step will bring and `switching` to delay starts and stops. `figures` is what the page shows of a step.
"""
