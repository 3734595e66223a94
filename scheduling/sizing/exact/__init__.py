"""The exact method, which gives the least-cost design with a proven lower bound.

`search` builds the `model` and hands it to `direct` for a short span, or to `benders`. There, `master`
proposes designs, and `lifetime` has `dispatch` solve each simulated year. `reading` checks the result and
returns it.
"""
