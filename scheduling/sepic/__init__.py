"""The high step-up converter: its steady state, design, losses and netlist."""
