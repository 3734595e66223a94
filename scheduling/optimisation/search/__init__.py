"""Heuristics for unit commitment over long spans: a rolling horizon, and dynamic programming."""
