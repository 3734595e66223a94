"""What each command finds, as plain data that workflows make and reports show."""
