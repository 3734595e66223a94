"""Opens a file of any format, and finds its tables and columns."""
