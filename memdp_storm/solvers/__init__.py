"""The solvers. `dispatch` picks the one for a question."""
