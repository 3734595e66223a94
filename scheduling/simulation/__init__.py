"""Runs in closed loop under simple rules, and with perfect foresight."""
