"""Bytes to text, and text to numbers, units and time stamps."""
