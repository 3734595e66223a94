"""Time, values that vary in it, settings and state: what every other layer shares."""
