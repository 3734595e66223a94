"""Constraints that couple several assets. They read each block's ports, and add rows to the plant's block."""
