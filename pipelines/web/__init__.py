"""The service over HTTP: its interface, its metrics and the operator's page."""
