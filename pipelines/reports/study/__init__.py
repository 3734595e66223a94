"""The feasibility study that `morrow size` writes, as a document to print and as a workbook.

`document` sets the order of the sections and writes the recommendation. `first_year` has the bill and the
energy, `money` the cash flow, `risks` the outages, alternatives and sensitivity, `searches` the further
studies that were asked for, and `assumptions` every input. `layout` holds what they share. `workbook` gives
the cash flow with live formulas.
"""
