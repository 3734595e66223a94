"""The types that every other layer shares.

`fields` and `profiles` parse the site file's values, and `Inputs` evaluates them on a `Timeline`.
`PlantState` carries the plant from one plan to the next. `priority` orders the soft constraints.
"""
