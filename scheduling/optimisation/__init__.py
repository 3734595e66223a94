"""Composes the assets' equations into a program, solves it with HiGHS and reads the plan."""
