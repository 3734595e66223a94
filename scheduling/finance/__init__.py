"""The money of a project over its life. It needs no solver.

`settings` has the keys of `sizing.finance`, and gathers every rate into `Economics`. `ageing` gives each
unit's life and what is left of its output in each year. `cash_flow` turns purchases and each year's running
costs into a table of yearly flows, and `returns` reduces such flows to an NPV, an IRR and a payback time.
"""
