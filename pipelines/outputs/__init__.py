"""Where a plan goes once it is made."""
