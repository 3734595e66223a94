"""Clients for HTTP, MQTT and Home Assistant, with time-outs, size limits and secrets kept out of messages."""
