"""Errors, safe writing of files, the terminal, parallel jobs and the state folder."""
