"""The sections of the benchmark. Each is a function that measures and fills one or more tables."""
