"""Chronos-2 as a base model.

`weights` finds or downloads it. `model` cuts `contexts` from a table, and passes those that are not in the
`cache` to the `network`.
"""
