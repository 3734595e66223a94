"""From the files that people have to readings: unpack, decode, find the table, read and align."""
