"""The long-running service: the operating cycle on the real clock, with live readings and set-points."""
