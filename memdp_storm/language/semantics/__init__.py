"""The meaning of a syntax tree: its names, types and exact values."""
