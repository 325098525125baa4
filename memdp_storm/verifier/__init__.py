"""What a strategy achieves, found from the Markov chains that it induces. It imports no solver."""
