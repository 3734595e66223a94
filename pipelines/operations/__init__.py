"""The operating cycle, and what it keeps from one run to the next."""
