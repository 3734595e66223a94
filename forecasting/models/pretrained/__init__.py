"""Chronos-2 as a base model: its weights, what it is shown, and the forecasts that it has already made."""
