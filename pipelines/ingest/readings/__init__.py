"""From chosen columns to a series' readings in the standard unit."""
