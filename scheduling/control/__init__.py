"""Running the plant step by step, with no solver: the controller and the rules."""
