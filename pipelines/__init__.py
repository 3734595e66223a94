"""Joins forecasting and scheduling: site files, data, workflows, tracking and reports."""
