"""Assets and inputs in, a checked plan out."""
