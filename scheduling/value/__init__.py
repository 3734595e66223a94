"""What stored energy and a higher peak are worth."""
