"""The result of each command, as plain data.

A workflow returns one. The command line prints its `summary` and writes its `tables`, and a report draws it.
"""
