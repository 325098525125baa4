"""What a strategy achieves in the worst member of a family, without listing them. Start at `guarantee.py`."""
