"""The `morrow` command, with a module for each subcommand.

Each parses its flags, calls a workflow, and prints the result. It imports the workflow only when it runs,
so that start-up stays fast. `main` gathers the subcommands, and turns errors into exit codes.
"""
