"""Point-based search with an interpolated upper bound: the method of choice for few environments."""
