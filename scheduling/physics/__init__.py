"""Physical models of equipment, as pure functions of arrays, with no knowledge of plans or solvers.

`solar` and `wind` turn weather into available power, and `heat` turns temperature into a heat pump's COP.
`storage` and `zone` give the coefficients of the energy balances that assets state as equations.
"""
