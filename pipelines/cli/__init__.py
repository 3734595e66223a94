"""The `morrow` command. Each module imports its workflow late, so that start-up stays fast."""
