"""The interface through which an asset states its equations and checks a plan.

`Asset.build` writes variables, constraints and costs into a `Block`, and the `Context` joins the blocks of
one scenario. Pyomo holds them for a plan, and `linear` for real-time control. `Asset.audit` checks the
finished table through an `Audit`. `descriptions` has the simplified models that sizing and reports read.
"""
