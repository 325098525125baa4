"""The strategy file."""
