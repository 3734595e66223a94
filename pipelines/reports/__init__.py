"""One-file HTML reports that open offline."""
