"""Bounds on the value, and the gap problem."""
