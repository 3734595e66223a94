"""Searches for integer decisions that are quicker than handing HiGHS the whole model."""
