"""What each environment allows when it is known: the base case of the other solvers."""
