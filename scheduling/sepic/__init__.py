"""Analysis and design of a high step-up SEPIC DC-DC converter. All values are in SI units.

`design` chooses the duty cycle and the components for a specification. `circuit` gives their steady state,
`losses` estimates the conduction losses from it, and `netlist` writes the circuit for ngspice.
"""
