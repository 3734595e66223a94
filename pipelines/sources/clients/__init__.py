"""Connections to services, which sources and outputs share. No secret leaves them in a message."""
