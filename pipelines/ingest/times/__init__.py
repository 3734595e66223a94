"""When each row of a table is, and the interval that it stands for."""
