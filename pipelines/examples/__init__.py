"""The bundled example sites, and their synthetic histories."""
