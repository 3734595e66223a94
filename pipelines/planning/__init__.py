"""From a site and what is known of it to the problem that is planned or sized."""
