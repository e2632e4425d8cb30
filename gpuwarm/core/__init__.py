"""Errors, checks, statuses and options: what every layer uses."""
