"""The least-cost design, with a proven bound."""
